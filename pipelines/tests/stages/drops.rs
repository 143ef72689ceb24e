//! Tests that a frame which is dropped for any reason is counted once, and spares the frames around it.

use crate::*;

#[test]
fn a_bad_frame_in_a_burst_leaves_its_neighbours_unharmed() {
    let good = fr(102, 0, &[3]);
    let cases = [
        (hex("1860 03"), "malformed"),
        (fr(103, 0, &[3]), "unknown_circuit"),
        (fr(102, 0, &octets(1601)), "mtu"),
        (fr(102, 0, &octets(20_000)), "mtu"),
        (fr(102, 0, &octets(200)), "policed"),
    ];
    for (bad, reason) in cases {
        let mut pe =
            Setup::new(FR).with("sequencing: true, qos: {exp: 0}, police: {cir: 8k, bc: 800}").start();
        let expected = [1, 2].map(|number| pw_out(&with_cw(0, 0, number, &[3])));
        assert_eq!(pe.encap_all(&[good.clone(), bad, good.clone()]), expected);
        assert_eq!((pe.drops(), pe.counted()), (vec![(reason, 1)], 3));
    }
}

#[test]
fn a_bad_packet_in_a_burst_leaves_its_neighbours_unharmed() {
    let good = |number| pw_in(&with_cw(0, 0, number, &[3]));
    let cases = [
        (good(2)[..20].to_vec(), "malformed"),
        (changed(&good(2), 5, 9), "not_for_us"),
        (changed(&good(2), 14, 9), "unknown_label"),
        (changed(&good(2), 18, 0x45), "bad_control_word"),
        (changed(&good(2), 19, 63), "bad_length"),
        (good(1), "out_of_order"),
        (pw_in(&with_cw(0, 0, 2, &octets(1601))), "mtu"),
        (pw_in(&with_cw(0, FIRST, 2, &[3])), "reassembly"),
    ];
    for (bad, reason) in cases {
        let mut pe = Setup::new(FR).with("sequencing: true").start();
        assert_eq!(pe.decap_all(&[good(1), bad, good(3)]), vec![fr(102, 0, &[3]); 2]);
        assert_eq!((pe.drops(), pe.counted()), (vec![(reason, 1)], 3));
    }
}

#[test]
fn a_frame_cut_by_a_snap_length_is_malformed() {
    let mut pe = Setup::new(FR).start();
    let mut buffer = pe.buffer(&fr(102, 0, &[3]));
    buffer.mark_cut();
    pe.receive_buffers(CIRCUIT, vec![buffer]);
    assert_eq!((pe.drops(), pe.sent(CORE)), (vec![("malformed", 1)], vec![]));
}

#[test]
fn a_frame_counts_as_forwarded_only_once_the_device_has_taken_it() {
    let mut pe = Setup::new(FR).start();
    pe.mock().tx_limit = Some(3);
    assert_eq!(pe.encap_all(&vec![fr(102, DE, &octets(10)); 5]).len(), 3);
    let (pw, circuit, core) = (pe.encapsulated(0), pe.port(CIRCUIT), pe.port(CORE));
    assert_eq!((pw.packets, pw.bytes, pw.de, pe.drops()), (3, 30, 3, vec![("queue_full", 2)]));
    assert_eq!([circuit.rx_packets, circuit.rx_bytes, core.tx_packets, core.tx_bytes], [5, 60, 3, 180]);
}

#[test]
fn a_next_hop_is_awaited_followed_and_forgotten() {
    let mut pe = Setup::new(FR).core("address: 192.0.2.1/24").tunnel("next_hop: 192.0.2.2").start();
    let frame = fr(102, 0, &[3]);
    pe.assert_dropped(CIRCUIT, &frame, "no_next_hop");
    for mac in [FAR_MAC, [2, 0, 0, 0, 0, 9]] {
        pe.execute(Op::SetTunnelNextHop { tunnel: TunnelId::new(0), mac: Some(MacAddr(mac)) });
        assert_eq!(pe.encap(&frame), cat![mac, pw_out(&with_cw(0, 0, 0, &[3]))[6..]]);
    }
    pe.execute(Op::SetTunnelNextHop { tunnel: TunnelId::new(0), mac: None });
    pe.assert_dropped(CIRCUIT, &frame, "no_next_hop");
}
