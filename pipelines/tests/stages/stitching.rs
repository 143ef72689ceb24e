//! Tests connections between two pseudowire segments (RFC 6073).
//!
//! Segment `a` is in the tunnel `west`, where it receives label 40 and sends 41. Segment `b` is in the tunnel
//! `east`, where it receives 42 and sends 43.

use fwd_core::model::{Gateway, Path, PwId};
use pipelines::Sequence;

use crate::reload_steps::Workers;
use crate::*;

// These are the indices of the two core ports, and also those of their tunnels and of the segments in them.
const WEST: usize = 0;
const EAST: usize = 1;

const STATIC: &str =
    "a: {tunnel: west, in_label: 40, out_label: 41}, b: {tunnel: east, in_label: 42, out_label: 43}";
const MESSAGE: [u8; 8] = [0x10, 0, 0, 0x27, 1, 2, 3, 4];

/// Returns a file with one connection, whose two tunnels have the further keys `tunnels`.
fn file(tunnels: [&str; 2], connection: &str) -> String {
    let [west, east] = tunnels.map(|keys| joined(&["next_hop_mac: '02:00:00:00:00:02'", keys]));
    format!(
        "local_labels: [1000]
ports: [{{name: west, mtu: 2000}}, {{name: east, mtu: 2000}}]
tunnels: [{{name: west, port: west, {west}}}, {{name: east, port: east, {east}}}]
connections: [{{name: c, {connection}}}]"
    )
}

/// Starts a PE that stitches two static segments over plain MPLS.
fn stitching(keys: &str) -> Pe {
    Pe::from_yaml(&file(["", ""], &joined(&[keys, STATIC])))
}

/// Returns a customer's frame from the label `value` on. It is long enough to need no padding.
fn data(value: u32, ttl: u8) -> Bytes {
    cat![label(value, 0, true, ttl), with_cw(0, 0, 0, &octets(60))]
}

/// Returns the keys of a tunnel of the type `encap`.
fn tunnel_keys(encap: &str, is_v6: bool) -> String {
    let Ip { source, destination, .. } = Ip::outward(is_v6);
    if encap == "mpls" {
        String::new()
    } else {
        format!("encap: {encap}, source: '{source}', destination: '{destination}'")
    }
}

#[test]
fn a_packet_becomes_the_one_worked_out_by_hand() {
    let mut pe = Pe::from_yaml(&file(["", "labels: [2000]"], &format!("type: fr-dlci, {STATIC}")));
    // Label 1000 is popped. Label 40 with EXP 5 and TTL 2 becomes 43 with TTL 1, beneath 2000 with TTL 255.
    let received = cat![hex("020000000001 020000000002 8847 003e8007 00028b02 0a071234 03cc45"), [0; 31]];
    let sent = cat![hex("020000000002 020000000001 8847 007d0aff 0002bb01 0a071234 03cc45"), [0; 31]];
    assert_eq!(pe.forward_one(WEST, &received, EAST), sent);
}

#[test]
fn between_any_two_tunnel_types_the_label_is_swapped_its_ttl_lowered_and_its_exp_kept() {
    let tunnels = || TUNNELS.into_iter().filter(|(encap, _)| encap.starts_with("mpls"));
    for ends in tunnels().flat_map(|west| tunnels().map(move |east| [west, east])) {
        let [west, east] = ends.map(|(encap, is_v6)| tunnel_keys(encap, is_v6));
        let mut pe = Pe::from_yaml(&file([&west, &east], &format!("type: hdlc, {STATIC}")));
        for (from, to, in_label, out_label) in [(WEST, EAST, 40, 43), (EAST, WEST, 42, 41)] {
            let ((rx_encap, rx_v6), (tx_encap, tx_v6)) = (ends[from], ends[to]);
            // In an IP tunnel, EXP 3 goes with AF31, which is DSCP 26 (RFC 2597 §6).
            for (exp, dscp, ttl) in [(0, 0, 255), (3, 26, 2)] {
                let rest = with_cw(0, 0, 7, &octets(61));
                let received =
                    from_tunnel(rx_encap, Ip::inward(rx_v6), &cat![label(in_label, exp, true, ttl), rest]);
                let (sent, ip) = (pe.forward_one(from, &received, to), Ip { dscp, ..Ip::outward(tx_v6) });
                let (port, swapped) =
                    (source_port(&sent, tx_v6), cat![label(out_label, exp, true, ttl - 1), rest]);
                assert_eq!(sent, into_tunnel(tx_encap, ip, port, &swapped), "{ends:?}");
                assert!(tx_encap != "mpls-udp" || port >= 49_152);
            }
        }
        assert!(pe.direction_totals().all(|totals| (totals.packets, totals.bytes) == (2, 2 * 65)));
    }
}

#[test]
fn a_segments_ttl_is_that_of_its_tunnel_labels_which_also_get_the_packets_exp() {
    let ends = STATIC.replace("out_label: 43", "out_label: 43, ttl: 9");
    let mut pe = Pe::from_yaml(&file(["labels: [16]", "labels: [17, 18]"], &format!("type: hdlc, {ends}")));
    for exp in 0..8 {
        let own = |value, ttl| cat![label(value, exp, true, ttl), octets(50)];
        let eastwards = cat![label(17, exp, false, 9), label(18, exp, false, 9), own(43, 63)];
        assert_eq!(pe.forward_one(WEST, &arriving(MPLS, &own(40, 64)), EAST), leaving(MPLS, &eastwards));
        let westwards = cat![label(16, exp, false, 255), own(41, 63)];
        assert_eq!(pe.forward_one(EAST, &arriving(MPLS, &own(42, 64)), WEST), leaving(MPLS, &westwards));
    }
}

#[test]
fn nothing_beneath_the_label_is_read_or_changed() {
    let (flow_label, gal) = (label(0xabcde, 0, true, 1), label(13, 0, true, 1));
    let cases = [
        (true, with_cw(FECN | DE, 0, 9, &octets(70))),
        // These numbers are out of order and repeated, and the fragments lack their first.
        (true, with_cw(0, LAST, 3, &octets(70))),
        (true, with_cw(0, MIDDLE, 3, &octets(70))),
        // This Length is beyond the packet, and this first nibble is not a control word's.
        (true, cat![hex("003f 0000"), octets(40)]),
        (true, cat![hex("4500 0000"), octets(70)]),
        (true, cat![MESSAGE, octets(70)]),
        (false, cat![flow_label, with_cw(0, 0, 1, &octets(70))]),
        (false, cat![gal, MESSAGE, octets(70)]),
    ];
    for keys in ["type: fr-dlci", "type: ethernet, control_word: false"] {
        let mut pe = stitching(keys);
        for (is_bottom, rest) in &cases {
            let sent = pe.forward_one(WEST, &arriving(MPLS, &cat![label(40, 3, *is_bottom, 2), rest]), EAST);
            assert_eq!(sent, leaving(MPLS, &cat![label(43, 3, *is_bottom, 1), rest]));
        }
        let totals = pe.totals(from_a(0));
        assert_eq!((totals.packets, totals.sequence_lost, totals.unexpected_sequence), (8, 0, 0));
    }
}

#[test]
fn every_type_crosses_a_switching_pe_between_two_terminating_pes() {
    // The terminating PEs send with label 23 and expect 22.
    let ends =
        "a: {tunnel: west, in_label: 23, out_label: 99}, b: {tunnel: east, in_label: 98, out_label: 22}";
    for kind in KINDS {
        let pw_type = kind.keys.split(',').next().unwrap();
        let switching = file(["", ""], &format!("{pw_type}, {ends}")).replace("00:02'", "00:01'");
        for option in ["", "flow_label: true", "sequencing: true, fragmentation: true"] {
            let setup = Setup::new(kind.keys).with(option).tunnel(if option.contains("frag") {
                "mtu: 150"
            } else {
                ""
            });
            if !setup.is_valid() {
                continue;
            }
            let mut switching =
                Pe::new(Hardware { mac: FAR_MAC, ..Hardware::default() }.tables(model_of(&switching)));
            let (mut ingress, frames) =
                (setup.start(), [1, 60, 400].map(|len| (kind.frames)(&octets(len))).concat());
            ingress.receive(CIRCUIT, &frames);
            ingress.wait_until_idle();
            let packets = switching.forward(WEST, &ingress.sent(CORE), EAST);
            assert_eq!(setup.start().decap_all(&packets), frames, "{setup:?}");
        }
    }
}

#[test]
fn a_customers_frame_whose_ttl_runs_out_is_dropped() {
    let flow_label = label(0xabcde, 0, true, 1);
    for ttl in [0, 1] {
        let mut pe = stitching("type: ethernet");
        pe.assert_dropped(WEST, &arriving(MPLS, &data(40, ttl)), "ttl_expired");
        let with_flow_label = cat![label(42, 0, false, ttl), flow_label, with_cw(0, 0, 0, &octets(60))];
        pe.assert_dropped(EAST, &arriving(MPLS, &with_flow_label), "ttl_expired");
        assert!(pe.direction_totals().all(|totals| frames_counted(totals) == 1));

        // Without a control word, a customer's frame may begin like a channel header.
        let like_a_message = arriving(MPLS, &cat![label(40, 0, true, ttl), MESSAGE]);
        stitching("type: ethernet, control_word: false").assert_dropped(WEST, &like_a_message, "ttl_expired");
    }
}

#[test]
fn a_channel_message_whose_ttl_runs_out_goes_to_the_control_plane_even_while_the_connection_is_closed() {
    let (flow_label, gal, message) =
        (|is_bottom| label(0xabcde, 0, is_bottom, 1), label(13, 0, true, 1), cat![MESSAGE, octets(40)]);
    let cases = [
        ("control_word: true", vec![]),
        ("control_word: true", flow_label(true).to_vec()),
        ("control_word: false", gal.to_vec()),
        ("control_word: false", cat![flow_label(false), gal]),
    ];
    for (keys, inner_labels) in cases {
        let mut pe = stitching(&format!("type: ethernet, {keys}"));
        pe.execute(Op::SetForwarding { direction: from_b(0), is_open: false });
        for (port, in_label) in [(WEST, 40), (EAST, 42)] {
            let packet =
                arriving(MPLS, &cat![label(in_label, 0, inner_labels.is_empty(), 1), inner_labels, message]);
            assert_eq!(pe.punted(port, &packet), (Punt::Channel { pseudowire: port }, message.clone()));
            assert_eq!(pe.port(port).control, 1);
        }
        assert_eq!(pe.counted(), 2);
    }
}

#[test]
fn the_pes_own_messages_go_out_on_either_segment() {
    for (keys, gal) in [("control_word: true", &[][..]), ("control_word: false", &label(13, 0, true, 1))] {
        let mut pe = stitching(&format!("type: ethernet, {keys}"));
        for (direction, port, out_label, ttl) in [(from_a(0), EAST, 43, 1), (from_b(0), WEST, 41, 255)] {
            pe.execute(Op::SetForwarding { direction, is_open: false });
            pe.execute(Op::SendChannel { direction, message: pe.buffer(&MESSAGE), pw_ttl_one: ttl == 1 });
            assert_eq!(
                pe.sent(port),
                [leaving(MPLS, &cat![label(out_label, 0, gal.is_empty(), ttl), gal, MESSAGE])]
            );
        }
        assert_eq!(pe.counted(), 0);
    }
}

#[test]
fn each_reason_for_a_drop_is_counted_once_on_the_direction() {
    let mut pe = Pe::from_yaml(&file(["", "mtu: 72, labels: [2000]"], &format!("type: hdlc, {STATIC}")));
    let packet = arriving(MPLS, &data(40, 9));
    assert_eq!(pe.forward_one(WEST, &packet, EAST).len(), 14 + 72);
    pe.assert_dropped(WEST, &cat![packet, [1]], "mtu");
    pe.assert_dropped(WEST, &packet[..18], "malformed");
    pe.mock().tx_limit = Some(0);
    pe.assert_dropped(WEST, &packet, "queue_full");
    pe.mock().tx_limit = None;
    pe.execute(Op::SetTunnelNextHop { tunnel: TunnelId::new(EAST), mac: None });
    pe.assert_dropped(WEST, &packet, "no_next_hop");
    pe.execute(Op::SetForwarding { direction: from_a(0), is_open: false });
    pe.assert_dropped(WEST, &packet, "pw_down");
    assert_eq!(frames_counted(pe.totals(from_a(0))), 6);
    assert_eq!(pe.forward_one(EAST, &arriving(MPLS, &data(42, 9)), WEST), leaving(MPLS, &data(41, 8)));
}

#[test]
fn a_segments_label_is_taken_only_through_its_own_tunnel() {
    let mut pe =
        Pe::from_yaml(&file([&tunnel_keys("mpls-gre", false), ""], &format!("type: hdlc, {STATIC}")));
    pe.assert_dropped(WEST, &arriving(MPLS, &data(40, 9)), "not_for_us");
    pe.assert_dropped(WEST, &from_tunnel("mpls-gre", Ip::inward(false), &data(42, 9)), "not_for_us");
    pe.assert_dropped(WEST, &from_tunnel("mpls-gre", Ip::stranger(false), &data(40, 9)), "not_for_us");
    pe.assert_dropped(EAST, &arriving(MPLS, &data(43, 9)), "unknown_label");
}

#[test]
fn packets_keep_their_order_through_a_hand_off() {
    let model = model_of(&file(["", ""], &format!("type: hdlc, {STATIC}")));
    let mut pe = Pe::new(Hardware { workers: 2, ..Hardware::default() }.tables(model));
    let packet = |value, ttl, number| cat![label(value, 0, true, ttl), with_cw(0, 0, number, &octets(60))];
    // Any core port takes the label, but the worker that polls `west` owns it.
    pe.receive(EAST, &Vec::from_iter((1..200).map(|number| arriving(MPLS, &packet(40, 9, number)))));
    assert!(pe.sent(EAST).into_iter().eq((1..200).map(|number| leaving(MPLS, &packet(43, 8, number)))));
    assert_eq!(pe.mock().handed_off, 199);
}

/// Starts a PE with two workers, whose segment `a` is signalled in a routed tunnel. Segment `b` is the one
/// given.
fn with_signalled_segment(b: &str) -> Pe {
    let model = model_of(&format!(
        "ldp: {{router_id: 192.0.2.1, interfaces: [west]}}
ports: [{{name: west, mtu: 2000}}, {{name: east, mtu: 2000}}]
tunnels:
  - {{name: west, peer: 192.0.2.2}}
  - {{name: east, port: east, next_hop_mac: '02:00:00:00:00:02', peer: 192.0.2.3}}
connections: [{{name: c, type: hdlc, a: {{tunnel: west, pw_id: 1}}, b: {{tunnel: east, {b}}}}}]"
    ));
    let mut pe = Pe::new(Hardware { workers: 2, ..Hardware::default() }.tables(model));
    let path = [Path::new(PortId::new(WEST), Gateway::Mac(MacAddr(FAR_MAC)), vec![])];
    pe.execute_on_all(|tables| tables.set_paths(TunnelId::new(WEST), &path));
    pe
}

/// Gives each segment its incoming and outgoing label, or leaves it unbound, and opens both directions.
fn bind(pe: &mut Pe, labels: [Option<(u32, u32)>; 2]) {
    // A binding holds nothing that is particular to stitching, so that of any pseudowire will do.
    let pseudowire = Setup::new("type: hdlc, pw_id: 1").routed().model();
    let bindings =
        |pw: PwId| labels[pw.index()].map(|(ours, theirs)| ldp_peer::binding(&pseudowire, ours, theirs));
    for direction in [from_a(0), from_b(0)] {
        pe.execute_on(
            pe.tables.owner(direction),
            pe.tables.replace_slot(direction, &bindings, Sequence::Continues),
        );
        pe.execute(Op::SetForwarding { direction, is_open: true });
    }
}

#[test]
fn a_signalled_segment_forwards_only_while_it_is_bound_and_follows_its_labels() {
    let mut pe = with_signalled_segment("in_label: 42, out_label: 43");
    let [from_west, from_east, relabelled] = [40, 42, 50].map(|value| arriving(MPLS, &data(value, 9)));
    for _ in 0..2 {
        pe.assert_dropped(WEST, &from_west, "unknown_label");
        pe.assert_dropped(WEST, &relabelled, "unknown_label");
        pe.assert_dropped(EAST, &from_east, "pw_down");

        bind(&mut pe, [Some((40, 41)), None]);
        assert_eq!(pe.forward_one(WEST, &from_west, EAST), leaving(MPLS, &data(43, 8)));
        assert_eq!(pe.forward_one(EAST, &from_east, WEST), leaving(MPLS, &data(41, 8)));

        bind(&mut pe, [Some((50, 51)), None]);
        pe.assert_dropped(WEST, &from_west, "unknown_label");
        assert_eq!(pe.forward_one(WEST, &relabelled, EAST), leaving(MPLS, &data(43, 8)));
        assert_eq!(pe.forward_one(EAST, &from_east, WEST), leaving(MPLS, &data(51, 8)));
        bind(&mut pe, [None, None]);
    }
}

#[test]
fn two_signalled_segments_forward_once_both_are_bound_and_take_messages_before_that() {
    let (mut pe, from_west) = (with_signalled_segment("pw_id: 2"), arriving(MPLS, &data(40, 9)));
    bind(&mut pe, [Some((40, 41)), None]);
    pe.assert_dropped(WEST, &from_west, "pw_down");
    let message = arriving(MPLS, &cat![label(40, 0, true, 1), MESSAGE]);
    assert_eq!(pe.punted(WEST, &message).0, Punt::Channel { pseudowire: WEST });
    pe.execute(Op::SendChannel { direction: from_a(0), message: pe.buffer(&MESSAGE), pw_ttl_one: true });
    assert_eq!((pe.sent(EAST), pe.port(EAST).unsent), (vec![], 1));

    bind(&mut pe, [Some((40, 41)), Some((42, 43))]);
    assert_eq!(pe.forward_one(WEST, &from_west, EAST), leaving(MPLS, &data(43, 8)));
    assert_eq!(pe.forward_one(EAST, &arriving(MPLS, &data(42, 9)), WEST), leaving(MPLS, &data(41, 8)));
}
