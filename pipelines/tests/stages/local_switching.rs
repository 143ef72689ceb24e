//! Tests connections between two circuits.

use crate::*;

// These are the indices of the two ports of `two_ports`.
const WEST: usize = 0;
const EAST: usize = 1;

/// Returns a file with the ports `west` and `east`, which have the keys `ports`, and with one connection.
fn two_ports(ports: [&str; 2], connection: &str) -> String {
    let [west, east] = [joined(&["name: west", ports[0]]), joined(&["name: east", ports[1]])];
    format!("ports: [{{{west}}}, {{{east}}}]\nconnections: [{{name: c, {connection}}}]")
}

/// Starts a PE that joins the circuit with the keys `a` on `west` to that with the keys `b` on `east`.
fn joining(link: &str, a: &str, b: &str) -> Pe {
    let (a, b, link) = (joined(&["port: west", a]), joined(&["port: east", b]), format!("link: {link}"));
    Pe::from_yaml(&two_ports([&link; 2], &format!("a: {{{a}}}, b: {{{b}}}")))
}

const FRAME_RELAY: &str = "link: frame-relay";
const DLCIS: &str = "a: {port: west, dlci: 102}, b: {port: east, dlci: 201}";

/// Checks that `west` becomes `east` from end `a` to end `b`, and that `east` becomes `west` on the way back.
#[track_caller]
fn assert_switched(pe: &mut Pe, west: &[u8], east: &[u8]) {
    assert_eq!(pe.forward_one(WEST, west, EAST), east);
    assert_eq!(pe.forward_one(EAST, east, WEST), west);
}

#[test]
fn a_frame_gets_the_other_dlci_and_keeps_its_flags_between_any_two_address_lengths() {
    // The addresses are worked out by hand from Q.922 §3.3, with all flags clear.
    let west = [(102, "1861"), (0xabcd, "a8f035"), (0x12_3456, "2410a259")];
    let east = [(201, "3091"), (0x1234, "1080d1"), (0x7f_0001, "fc800005")];
    for ((a, west), (b, east)) in west.into_iter().flat_map(|west| east.map(|east| (west, east))) {
        let (west, east) = (hex(west), hex(east));
        let ports = [&west, &east].map(|address| format!("{FRAME_RELAY}, address_length: {}", address.len()));
        let ends = format!("a: {{port: west, dlci: {a}}}, b: {{port: east, dlci: {b}}}");
        let mut pe = Pe::from_yaml(&two_ports([&ports[0], &ports[1]], &ends));
        for flags in 0..16 {
            let frame = |address: &[u8]| {
                cat![[address[0] | (flags & CR) << 1, address[1] | flags & !CR], address[2..], octets(5)]
            };
            assert_switched(&mut pe, &frame(&west), &frame(&east));
        }
        for totals in pe.direction_totals() {
            assert_eq!(
                [totals.packets, totals.bytes, totals.fecn, totals.becn, totals.de],
                [16, 80, 8, 8, 8]
            );
        }
    }
}

#[test]
fn lmi_other_dlcis_and_bad_addresses_do_not_cross() {
    let (mut pe, enquiry) = (joining("frame-relay", "dlci: 102", "dlci: 201"), hex("0001 030800 75"));
    assert_eq!(pe.punted(EAST, &enquiry), (Punt::Lmi { port: EAST }, enquiry));
    pe.assert_dropped(WEST, &fr(201, 0, &[3]), "unknown_circuit");
    pe.assert_dropped(EAST, &fr(102, 0, &[3]), "unknown_circuit");
    pe.assert_dropped(WEST, &hex("1860 03"), "malformed");
    pe.assert_dropped(WEST, &hex("1861"), "malformed");
    assert_eq!(pe.counted(), 5);
}

#[test]
fn count_counts_up_both_ends() {
    let mut pe = Pe::from_yaml(&two_ports([FRAME_RELAY; 2], &format!("count: 100, {DLCIS}")));
    let frames =
        |first: u16| Vec::from_iter((0..100).rev().map(|index| fr(first + index, 0, &[index as u8])));
    assert_eq!(pe.forward(WEST, &frames(102), EAST), frames(201));
    assert_eq!(pe.forward(EAST, &frames(201), WEST), frames(102));
    assert!(pe.direction_totals().map(|totals| totals.packets).eq([1; 200]));
}

#[test]
fn a_frame_gets_the_other_ends_tags_and_keeps_its_priority_and_dei() {
    // In the tags, `p` stands for the four bits of priority and DEI (IEEE 802.1Q §9.6).
    let west = [("vlan: 10", "8100 p00a"), ("vlan: 10, inner_vlan: 20", "88a8 p00a 8100 p014")];
    let east = [("vlan: 0xabc", "8100 pabc"), ("vlan: 0xabc, inner_vlan: 0x123", "88a8 pabc 8100 p123")];
    for ((a, west), (b, east)) in west.into_iter().flat_map(|west| east.map(|east| (west, east))) {
        let mut pe = joining("ethernet", a, b);
        for bits in 0..16 {
            // The customer's own tag lies beneath those of the circuit, and crosses untouched.
            let frame =
                |tags: &str| ethernet(&format!("{} 8100 6063", tags.replace('p', &format!("{bits:x}"))), 46);
            assert_switched(&mut pe, &frame(west), &frame(east));
        }
        assert!(pe.direction_totals().all(|totals| (totals.packets, totals.de) == (16, 8)), "{a} to {b}");
    }
}

#[test]
fn between_two_pairs_of_tags_each_tag_keeps_its_own_priority() {
    let mut pe = joining("ethernet", "vlan: 10, inner_vlan: 20", "vlan: 30, inner_vlan: 40");
    assert_switched(&mut pe, &ethernet("88a8 a00a 8100 3014", 46), &ethernet("88a8 a01e 8100 3028", 46));
}

#[test]
fn from_two_tags_to_one_the_outer_priority_is_kept() {
    let mut pe = joining("ethernet", "vlan: 10, inner_vlan: 20", "vlan: 30");
    assert_eq!(pe.forward_one(WEST, &ethernet("88a8 a00a 8100 3014", 46), EAST), ethernet("8100 a01e", 46));
}

#[test]
fn tags_are_popped_towards_a_whole_port_and_pushed_from_it() {
    for (keys, tags) in [("vlan: 10", "8100 p00a"), ("vlan: 10, inner_vlan: 20", "88a8 p00a 8100 p014")] {
        let mut pe = joining("ethernet", keys, "");
        assert_switched(&mut pe, &ethernet(&tags.replace('p', "0"), 46), &ethernet("", 46));
        // A frame that is tagged already gives its priority and DEI to the tags that are pushed.
        let outer = tags.replace('p', "b");
        assert_switched(&mut pe, &ethernet(&format!("{outer} 8100 b063"), 46), &ethernet("8100 b063", 46));
        // Popping leaves a frame of 60 octets too short, so it is padded again.
        let shortest = ethernet(&outer, 46)[..60].to_vec();
        assert_eq!(pe.forward_one(WEST, &shortest, EAST), padded(ethernet("", 46 - hex(&outer).len())));
    }
}

#[test]
fn a_pause_frame_crosses_neither_bare_nor_from_under_a_tag() {
    let (mut pe, pause) =
        (joining("ethernet", "vlan: 10", ""), padded(hex("0180c2000001 0c0000000002 8808 0001")));
    pe.assert_dropped(WEST, &tagged(&pause, "8100 000a"), "malformed");
    assert_eq!((pe.forward(EAST, &[pause], WEST), pe.port(EAST).control), (vec![], 1));
}

#[test]
fn a_cell_gets_as_much_of_the_other_ends_header_as_names_its_circuit_and_a_new_hec() {
    let cases = [
        ("vpi: 1, vci: 32", "vpi: 0xab, vci: 0x1234", (0xab, 0x1234)),
        ("vpi: 1", "vpi: 0xab", (0xab, 32)),
        ("", "", (1, 32)),
    ];
    for (a, b, (vpi, vci)) in cases {
        let mut pe = joining("atm", a, b);
        for bits in 0..16 {
            assert_switched(&mut pe, &cell(1, 32, bits, &octets(48)), &cell(vpi, vci, bits, &octets(48)));
        }
        assert!(pe.direction_totals().all(|totals| (totals.packets, totals.de) == (16, 8)));
        let valid = cell(1, 32, 0, &octets(48));
        pe.assert_dropped(WEST, &changed(&valid, 4, valid[4] ^ 1), "bad_fcs");
    }
}

#[test]
fn cells_are_switched_one_by_one_without_waiting_for_the_end_of_a_frame() {
    let mut pe = joining("atm", "vpi: 1, vci: 32", "vpi: 1, vci: 33");
    assert_eq!(pe.forward(WEST, &aal5(32, 0, &octets(200))[..2], EAST), aal5(33, 0, &octets(200))[..2]);
    assert_eq!(pe.mock().held, 0);
}

#[test]
fn whole_ports_pass_every_frame_untouched() {
    let cases = [
        ("frame-relay", vec![fr(102, FECN | DE, &[3]), hex("0001 030800 75"), fr(1023, CR, &octets(900))]),
        ("hdlc", vec![hex("8f00 8035 00000002"), vec![1], octets(1600)]),
        ("ppp", vec![hex("ff03 c021 0101 0004"), hex("ff03 21 45")]),
        ("ethernet", ["", "8100 b00a", "88a8 000a 8100 0014"].map(|tags| ethernet(tags, 1500)).into()),
    ];
    for (link, frames) in cases {
        let mut pe = joining(link, "", "");
        frames.iter().for_each(|frame| assert_switched(&mut pe, frame, frame));
    }
}

#[test]
fn both_ends_may_be_on_one_port() {
    let cases = [
        ("frame-relay", "dlci: 102", "dlci: 201", fr(102, DE, &[3]), fr(201, DE, &[3])),
        ("ethernet", "vlan: 10", "vlan: 11", ethernet("8100 a00a", 46), ethernet("8100 a00b", 46)),
        ("atm", "vpi: 1", "vpi: 2", cell(1, 32, CLP, &octets(48)), cell(2, 32, CLP, &octets(48))),
    ];
    for (link, a, b, of_a, of_b) in cases {
        let ends = format!("a: {{port: west, {a}}}, b: {{port: west, {b}}}");
        let mut pe = Pe::from_yaml(&two_ports([&format!("link: {link}"), ""], &ends));
        assert_eq!(pe.forward(WEST, &[of_a.clone(), of_b.clone()], WEST), [of_b, of_a]);
    }
}

/// Starts a PE whose port `nic` carries the subport `west` in UDP over IPv4, and `east` in GRE over IPv6.
fn subports() -> Pe {
    Pe::from_yaml(&format!(
        "ports:
  - {{name: west, link: frame-relay,
     udp: {{via: nic, local: '192.0.2.1:1000', remote: '192.0.2.2:2000', remote_mac: '02:00:00:00:00:02'}}}}
  - {{name: east, link: frame-relay,
     gre: {{via: nic, local: '2001:db8::1', remote: '2001:db8::2', remote_mac: '02:00:00:00:00:02'}}}}
  - {{name: nic}}
connections: [{{name: c, {DLCIS}}}]"
    ))
}

const NIC: usize = 2;

fn from_west_subport(frame: &[u8]) -> Bytes {
    Ip::inward(false).arriving(17, &bare_udp([2000, 1000], frame))
}

#[test]
fn a_frame_between_two_subports_changes_its_outer_headers_and_counts_on_all_three_ports() {
    let (mut pe, [v4, v6]) = (subports(), [false, true].map(|is_v6| Ip { ttl: 64, ..Ip::outward(is_v6) }));
    let (west, east) = (fr(102, BECN, &octets(3)), cat![hex("0000 6559"), fr(201, BECN, &octets(3))]);
    assert_eq!(pe.forward_one(NIC, &from_west_subport(&west), NIC), v6.leaving(47, &east));
    let answer = pe.forward_one(NIC, &Ip::inward(true).arriving(47, &east), NIC);
    assert_eq!(answer, v4.leaving(17, &bare_udp([1000, 2000], &west)));
    let counts =
        pe.port_totals().map(|port| [port.rx_packets, port.rx_bytes, port.tx_packets, port.tx_bytes]);
    assert_eq!(Vec::from_iter(counts), [[1, 5, 1, 5], [1, 5, 1, 5], [2, 60 + 63, 2, 63 + 60]]);
}

#[test]
fn a_subport_needs_its_customers_mac_and_a_frame_that_fits_its_parent() {
    let mut pe = subports();
    let frame = |len| from_west_subport(&fr(102, 0, &octets(len)));
    // IPv6, GRE and the address take 46 of the parent's 1500 octets.
    assert_eq!(pe.forward_one(NIC, &frame(1454), NIC).len(), 1514);
    pe.assert_dropped(NIC, &frame(1455), "mtu");
    pe.execute(Op::SetSubportNextHop { port: PortId::new(EAST), mac: None });
    pe.assert_dropped(NIC, &frame(1), "no_next_hop");
    assert_eq!(frames_counted(pe.totals(from_a(0))), 3);
}

#[test]
fn the_mtu_counts_the_payload_alone_in_both_directions() {
    let cases = [
        (FRAME_RELAY, DLCIS, [hex("1861"), hex("3091")]),
        ("link: ppp", "a: {port: west}, b: {port: east}", [hex("ff03"), hex("ff03")]),
        ("", "a: {port: west, vlan: 10}, b: {port: east}", [ethernet("8100 000a", 0), ethernet("", 0)]),
        (
            "",
            "a: {port: west, vlan: 10}, b: {port: east, vlan: 1, inner_vlan: 2}",
            [ethernet("8100 000a", 0), ethernet("88a8 0001 8100 0002", 0)],
        ),
    ];
    for (link, ends, [west, east]) in cases {
        for (key, mtu) in [("mtu: 100", 100), ("", if link.is_empty() { 1500 } else { 1600 })] {
            let mut pe = Pe::from_yaml(&two_ports([link; 2], &joined(&[ends, key])));
            assert_switched(&mut pe, &cat![west, octets(mtu)], &cat![east, octets(mtu)]);
            pe.assert_dropped(WEST, &cat![west, octets(mtu + 1)], "mtu");
            pe.assert_dropped(EAST, &cat![east, octets(mtu + 1)], "mtu");
        }
    }
}

#[test]
fn each_end_is_policed_against_its_own_contract() {
    // Bc holds three payloads of 100 octets, and Be holds two.
    let mut pe = joining("frame-relay", "dlci: 102, police: {cir: 8000, bc: 2400, be: 1600}", "dlci: 201");
    let frame = |dlci, flags| fr(dlci, flags, &octets(100));
    assert_eq!(
        pe.forward(WEST, &vec![frame(102, 0); 7], EAST),
        [0, 0, 0, DE, DE].map(|flags| frame(201, flags))
    );
    assert_eq!(pe.forward(EAST, &vec![frame(201, 0); 7], WEST), vec![frame(102, 0); 7]);
    let totals = pe.totals(from_a(0));
    assert_eq!((totals.green, totals.yellow, totals.de, pe.drops()), (3, 2, 2, vec![("policed", 2)]));
    pe.wait(100 * MS);
    assert_eq!(pe.forward_one(WEST, &frame(102, 0), EAST), frame(201, 0));
}

#[test]
fn a_frame_that_is_too_long_for_the_other_port_uses_none_of_the_contract() {
    // Bc holds one payload of 1,000 octets.
    let ends = "a: {port: west, vlan: 10, police: {cir: 8, bc: 8200}}, b: {port: east, vlan: 11}";
    let mut pe = Pe::from_yaml(&two_ports(["mtu: 1500", "mtu: 900"], ends));
    pe.assert_dropped(WEST, &ethernet("8100 000a", 1000), "mtu");
    assert_eq!(pe.forward_one(WEST, &ethernet("8100 000a", 800), EAST), ethernet("8100 000b", 800));
    assert_eq!(pe.totals(from_a(0)).green, 1);
}

#[test]
fn an_excess_frame_gets_dei_or_clp_and_keeps_its_priority() {
    let (frame, relayed) = (|tags| ethernet(tags, 46), |vpi, bits| cell(vpi, 32, bits, &octets(48)));
    let cases = [
        ("ethernet", "vlan: 10", "vlan: 11", frame("8100 a00a"), frame("8100 b00b")),
        ("ethernet", "vlan: 10", "vlan: 1, inner_vlan: 2", frame("8100 a00a"), frame("88a8 b001 8100 b002")),
        ("ethernet", "", "vlan: 11", frame(""), frame("8100 100b")),
        ("atm", "vpi: 1", "vpi: 2", relayed(1, 0), relayed(2, CLP)),
    ];
    for (link, a, b, offered, marked) in cases {
        let mut pe = joining(link, &joined(&[a, "police: {cir: 0, eir: 8, be: 600}"]), b);
        assert_eq!(pe.forward_one(WEST, &offered, EAST), marked);
        pe.assert_dropped(WEST, &offered, "policed");
        assert_eq!((pe.totals(from_a(0)).yellow, pe.totals(from_a(0)).de), (1, 1));
    }
}

/// A frame of 100 octets takes 10 ms on this line, so the line and its queue hold eleven.
const SHAPE: &str = "shape: {rate: 80k, queue: 100ms}";

#[test]
fn a_shaped_end_paces_frames_and_signals_fecn_onwards_and_becn_backwards_whichever_workers_own_them() {
    for (workers, queue_per_worker) in [(1, true), (2, true), (2, false)] {
        let file = two_ports([FRAME_RELAY, &joined(&[FRAME_RELAY, SHAPE])], &format!("count: 2, {DLCIS}"));
        let mut pe =
            Pe::new(Hardware { workers, queue_per_worker, ..Hardware::default() }.tables(model_of(&file)));
        let backwards =
            |pe: &mut Pe| [201, 202].map(|dlci| fr_flags(&pe.forward_one(EAST, &fr(dlci, 0, &[3]), WEST)));
        pe.receive(WEST, &vec![fr(102, 0, &octets(98)); 6]);
        assert_eq!(backwards(&mut pe), [0, 0]);
        pe.receive(WEST, &vec![fr(102, 0, &octets(98)); 7]);
        assert_eq!(backwards(&mut pe), [BECN, 0]);
        pe.wait_until_idle();
        assert_eq!(backwards(&mut pe), [0, 0]);

        // The queue is more than half full from the seventh frame on.
        let expected =
            (0..11).map(|index| (index * 10 * MS, fr(201, if index < 6 { 0 } else { FECN }, &octets(98))));
        assert!(pe.log(EAST).into_iter().map(|sent| (sent.at, sent.bytes)).eq(expected));
        assert_eq!(pe.drops(), [("queue_full", 2)]);
        assert_eq!((pe.totals(from_a(0)).fecn, pe.totals(from_b(0)).becn), (5, 1));
    }
}

#[test]
fn a_filling_shaper_sets_efci_on_cells() {
    // A cell takes 1 ms on this line.
    let ports = ["link: atm", "link: atm, shape: {rate: 424k, queue: 4ms}"];
    let mut pe = Pe::from_yaml(&two_ports(ports, "a: {port: west, vpi: 1}, b: {port: east, vpi: 2}"));
    pe.receive(WEST, &vec![cell(1, 32, 0, &octets(48)); 6]);
    pe.wait_until_idle();
    assert_eq!(pe.sent(EAST), [0, 0, 0, EFCI, EFCI].map(|bits| cell(2, 32, bits, &octets(48))));
    assert_eq!(pe.drops(), [("queue_full", 1)]);
}

#[test]
fn a_shaper_serves_the_connection_with_the_higher_802_1q_priority_first() {
    let ends = "count: 2, a: {port: west, vlan: 10}, b: {port: east, vlan: 20}";
    let mut pe = Pe::from_yaml(&two_ports(["", SHAPE], ends));
    let frames = |tags: [&str; 5]| tags.map(|tag| ethernet(&format!("8100 {tag}"), 82));
    pe.receive(WEST, &frames(["200a", "200a", "200a", "a00b", "a00b"]));
    pe.wait_until_idle();
    assert_eq!(pe.sent(EAST), frames(["2014", "a015", "a015", "2014", "2014"]));
}

#[test]
fn each_direction_closes_alone() {
    let (mut pe, frames) =
        (joining("frame-relay", "dlci: 102", "dlci: 201"), [102, 201].map(|dlci| fr(dlci, 0, &[3])));
    for (direction, closed, open) in [(from_a(0), WEST, EAST), (from_b(0), EAST, WEST)] {
        pe.execute(Op::SetForwarding { direction, is_open: false });
        pe.assert_dropped(closed, &frames[closed], "pw_down");
        assert_eq!(pe.forward_one(open, &frames[open], closed), frames[closed]);
        assert_eq!(pe.totals(direction).drops().count(), 1);
        pe.execute(Op::SetForwarding { direction, is_open: true });
    }
    assert_switched(&mut pe, &frames[WEST], &frames[EAST]);
}

#[test]
fn frames_keep_their_order_through_a_hand_off_and_a_full_queue_counts_on_the_receiving_port() {
    let file = two_ports([FRAME_RELAY, &joined(&[FRAME_RELAY, "shape: {rate: 1G}"])], DLCIS);
    let mut pe = Pe::new(Hardware { workers: 2, ..Hardware::default() }.tables(model_of(&file)));
    let frames = |dlci| Vec::from_iter((0..200).map(|id| fr(dlci, id % 2 * CR, &[id])));
    pe.mock().hand_off_limit = Some(150);
    pe.receive(WEST, &frames(102));
    pe.wait_until_idle();
    let (senders, sent): (Vec<_>, Vec<_>) =
        pe.log(EAST).into_iter().map(|sent| (sent.worker, sent.bytes)).unzip();
    assert_eq!((senders, sent), (vec![1; 150], frames(201)[..150].to_vec()));
    assert_eq!((pe.drops(), pe.port(WEST).drops().count()), (vec![("queue_full", 50)], 1));
}

#[test]
fn a_cell_that_the_device_refuses_or_that_finds_no_buffer_is_one_drop() {
    let mut pe = joining("atm", "", "");
    pe.mock().tx_limit = Some(2);
    assert_eq!(pe.forward(WEST, &vec![cell(1, 32, 0, &octets(48)); 3], EAST).len(), 2);
    assert_eq!((pe.totals(from_a(0)).packets, pe.drops()), (2, vec![("queue_full", 1)]));
    pe.mock().pool_limit = Some(0);
    pe.assert_dropped(WEST, &cell(1, 32, 0, &octets(48)), "queue_full");
}
