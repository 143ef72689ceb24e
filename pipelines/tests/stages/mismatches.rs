//! Tests what a PE finds out, and what it drops, when the far PE uses another format.

use crate::mock_buffer::Path;
use crate::*;

const ETHERNET: &str = "type: ethernet";
const WITHOUT_WORD: &str = "control_word: false";

/// Returns a status message (RFC 6478 §5.1) with its channel header.
fn status() -> Bytes {
    hex("1000 0027  0258 08 00  096a 0004 00000000")
}

/// Returns a BFD packet of a session that is down (RFC 5880 §4.1), behind a header that starts with `first`.
fn bfd(first: u8) -> Bytes {
    cat![[first], hex("00 0007  20 40 03 18  00000001 00000000 000f4240 000f4240 00000000")]
}

/// Returns an LSP ping (RFC 8029 §3) with its channel header.
fn ping() -> Bytes {
    let echo = cat![hex("0001 0000 01 04 0000"), [0; 24]];
    cat![hex("1000 0021"), Ip::inward(false).packet(17, &bare_udp([3503, 3503], &echo))]
}

fn beneath_gal(message: &[u8]) -> Bytes {
    arriving(MPLS, &cat![label(22, 0, false, 1), label(13, 0, true, 1), message])
}

fn in_session(rest: &[u8]) -> Bytes {
    Ip::inward(false).arriving(115, &cat![hex("00000016"), rest])
}

fn frame_to(mac: &str) -> Bytes {
    cat![hex(mac), ethernet("", 60)[6..]]
}

fn mismatch(pe: &Pe) -> Option<&'static str> {
    pe.tables.mismatches().of(from_b(0)).map(|mismatch| mismatch.name())
}

/// Gives `pe` the packets that a far PE with the setup `far` makes of `frames`.
fn receive_from(pe: &mut Pe, far: &Setup, frames: &[Bytes]) -> Vec<Bytes> {
    pe.decap_all(&far.far().start().encap_all(frames))
}

/// Checks that a PE with the setup `near` names the mismatch with `far`, and forgets it when `far` is
/// corrected.
#[track_caller]
fn assert_named(near: &Setup, far: &Setup, frames: &[Bytes], name: &str) {
    let mut pe = near.start();
    assert_eq!((receive_from(&mut pe, near, frames), mismatch(&pe)), (frames.to_vec(), None), "{near:?}");
    let mut pe = near.start();
    receive_from(&mut pe, far, frames);
    assert_eq!(mismatch(&pe), Some(name), "{near:?} from {far:?} with {:02x?}", frames[0]);
    receive_from(&mut pe, near, frames);
    assert_eq!(mismatch(&pe), None, "{near:?} after {far:?} with {:02x?}", frames[0]);
}

/// Returns the keys of payload types that may do without a word, each with a frame as customers send it.
fn usual_frames() -> Vec<(&'static str, Bytes)> {
    let ip = Ip::inward(false).packet(17, &octets(60));
    let macs =
        ["ffffffffffff", "01005e000005", "00000c07ac01", "005056a1b2c3", "020000000001", "1000002700aa"];
    let mut frames = Vec::from_iter(macs.map(|mac| (ETHERNET, frame_to(mac))));
    frames.push((ETHERNET, cat![hex("3c0000000001 3c0000000002 8100 0005 0800"), ip]));
    frames.push(("type: hdlc", cat![hex("0f00 0800"), ip]));
    frames.push(("type: fr-port", fr(102, 0, &cat![hex("03cc"), ip])));
    frames
}

#[test]
fn frames_show_a_control_word_at_one_end_only_to_both_ends() {
    let mut frames = usual_frames();
    frames.push(("type: ppp", cat![hex("ff03 0021"), Ip::inward(false).packet(17, &octets(30))]));
    frames.push(("type: atm-cell", cell(0, 100, 0, &octets(48))));
    for (keys, frame) in frames {
        let (with, without) = (Setup::new(keys), Setup::new(keys).with(WITHOUT_WORD));
        let frames = vec![frame; 5];
        assert_named(&with, &without, &frames, "control_word_missing");
        assert_named(&without, &with, &frames, "control_word_unexpected");
        assert_named(&without, &with.with("sequencing: true"), &frames, "control_word_unexpected");
    }
}

#[test]
fn frames_show_a_sublayer_at_one_end_only_to_both_ends() {
    for (keys, frame) in usual_frames().into_iter().chain([(FR, fr(102, 0, &octets(60)))]) {
        let without = Setup::new(keys).over("l2tpv3", false);
        let (with, frames) = (without.clone().session("sublayer: default"), vec![frame; 5]);
        assert_named(&with, &without, &frames, "sublayer_missing");
        assert_named(&without, &with, &frames, "sublayer_unexpected");
        assert_named(&without, &with.with("sequencing: true"), &frames, "sublayer_unexpected");
    }
}

#[test]
fn frames_show_a_flow_label_at_one_end_only_to_both_ends() {
    let (without, frames) = (Setup::new(ETHERNET), [ethernet("", 60)]);
    let with = without.clone().with("flow_label: true");
    assert_named(&with, &without, &frames, "flow_label_missing");
    assert_named(&without, &with, &frames, "flow_label_unexpected");
    assert_eq!(receive_from(&mut with.start(), &without, &frames), frames);
}

#[test]
fn a_switching_pes_status_without_a_flow_label_is_no_mismatch() {
    let mut pe = Setup::new(ETHERNET).with("flow_label: true").start();
    pe.punted(CORE, &pw_in(&status()));
    assert_eq!(mismatch(&pe), None);
}

#[test]
fn a_control_message_in_place_of_a_frame_is_dropped_and_proves_the_mismatch() {
    for keys in [ETHERNET, "type: hdlc", "type: ppp", "type: fr-port", "type: atm-cell"] {
        for message in [status(), bfd(0x10), ping()] {
            let mut pe = Setup::new(keys).with(WITHOUT_WORD).start();
            pe.assert_dropped(CORE, &pw_in(&message), "format_mismatch");
            assert_eq!(mismatch(&pe), Some("control_word_unexpected"));
            pe.punted(CORE, &beneath_gal(&message));
            assert_eq!(mismatch(&pe), None);
        }
    }
    let mut pe = Setup::new(ETHERNET).over("l2tpv3", false).start();
    pe.assert_dropped(CORE, &in_session(&bfd(0x80)), "format_mismatch");
    assert_eq!(mismatch(&pe), Some("sublayer_unexpected"));
}

#[test]
fn a_gal_proves_that_the_far_pe_has_no_control_word() {
    let mut pe = Setup::new(ETHERNET).start();
    pe.punted(CORE, &beneath_gal(&status()));
    assert_eq!(mismatch(&pe), Some("control_word_missing"));
    pe.punted(CORE, &pw_in(&status()));
    assert_eq!(mismatch(&pe), None);
}

#[test]
fn ethernet_frames_that_start_like_a_header_pass_and_show_nothing() {
    let macs =
        ["000000000000", "000000000001", "100000270258", "100000072040", "100000214500", "800000072040"];
    let mut frames = Vec::from_iter(macs.into_iter().chain(["400000010000"]).map(frame_to));
    frames.extend([status(), bfd(0x10), bfd(0x80)].map(padded));
    for frame in frames {
        for encap in ["mpls", "l2tpv3"] {
            let setup = Setup::new(ETHERNET).with(if encap == "mpls" { WITHOUT_WORD } else { "" });
            let (setup, frames) = (setup.over(encap, false), vec![frame.clone(); 5]);
            let mut pe = setup.start();
            assert_eq!((receive_from(&mut pe, &setup, &frames), mismatch(&pe)), (frames, None));
        }
    }
}

#[test]
fn two_odd_packets_between_good_ones_show_nothing() {
    let mut pe = Setup::new(FR).start();
    let [good, bad] = [0, 0x45].map(|first| pw_in(&with_cw(first, 0, 0, &[3])));
    for packet in [&bad, &bad, &good, &bad, &bad] {
        pe.receive(CORE, std::slice::from_ref(packet));
        assert_eq!(mismatch(&pe), None);
    }
}

#[test]
fn frames_that_are_misread_as_control_messages_do_not_use_up_the_ports_rate_limit() {
    let mut pe = Setup::new(ETHERNET).over("l2tpv3", false).session("sublayer: default").start();
    pe.receive(CORE, &vec![in_session(&frame_to("ffffffffffff")); 3000]);
    assert_eq!((pe.port(CORE).control, pe.drops()), (3, vec![("format_mismatch", 2997)]));
    assert_eq!(pe.punted(CORE, &in_session(&bfd(0x80))).1, bfd(0x80));
}

#[test]
fn fragments_are_dropped_and_named_while_fragmentation_is_off() {
    for kind in KINDS.iter().filter(|kind| !kind.is_cell_relay()) {
        let far = Setup::new(kind.keys).with("sequencing: true, fragmentation: true").tunnel("mtu: 208");
        for keys in ["", "sequencing: true"] {
            let (mut pe, mut far) = (Setup::new(kind.keys).with(keys).start(), far.far().start());
            let frames = Vec::from_iter((201..=420).flat_map(|len| (kind.frames)(&octets(len))));
            assert_eq!(pe.decap_all(&far.encap_all(&frames)), NOTHING, "{}", kind.keys);
            assert_eq!(pe.drops(), [("reassembly", 220)], "{}", kind.keys);
            assert_eq!(mismatch(&pe), Some("fragments_unexpected"), "{}", kind.keys);
        }
    }
}

#[test]
fn the_length_of_draft_martini_is_not_taken_for_a_fragment() {
    let draft = "dialect: draft-martini-01, sequencing: true";
    let frames = Vec::from_iter((46..300).map(|len| ethernet("", len)));
    let mut pe = Setup::new(ETHERNET).start();
    assert_eq!(receive_from(&mut pe, &Setup::new(ETHERNET).with(draft), &frames), frames);
    assert_eq!(mismatch(&pe), None);

    let mut pe = Setup::new("type: hdlc").start();
    assert_eq!(receive_from(&mut pe, &Setup::new("type: hdlc").with(draft), &[octets(124)]), NOTHING);
    assert_eq!(mismatch(&pe), Some("martini_length"));
}

#[test]
fn the_fast_path_serves_the_pseudowire_again_once_the_ends_agree() {
    let mut pe = Setup::new(ETHERNET).with(WITHOUT_WORD).start();
    pe.receive(CORE, &[pw_in(&status())]);
    (0..2).for_each(|_| pe.receive(CORE, &[pw_in(&frame_to("00005e000101"))]));
    let is_generic = pe.log(CIRCUIT).into_iter().map(|sent| sent.path == Path::Generic);
    assert_eq!(Vec::from_iter(is_generic), [true, false]);
}

#[test]
fn a_reload_ends_a_mismatch_only_if_it_changes_the_format() {
    let setup = Setup::new(ETHERNET).with("sequencing: true");
    let mut pe = setup.start();
    pe.receive(CORE, &[pw_in(&with_cw(0, FIRST, 1, &ethernet("", 100)))]);
    pe.reload(setup.clone().with("qos: {exp: 5}").model());
    assert_eq!(mismatch(&pe), Some("fragments_unexpected"));
    pe.reload(setup.with("fragmentation: true").model());
    assert_eq!(mismatch(&pe), None);
}

#[test]
fn a_switching_pe_sees_the_mismatch_in_status_messages() {
    let start = |keys| {
        Pe::from_yaml(&format!(
            "ports: [{{name: core}}]
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]
connections: [{{name: c, type: ethernet, {keys},
  a: {{tunnel: t, in_label: 40, out_label: 41}}, b: {{tunnel: t, in_label: 22, out_label: 23}}}}]"
        ))
    };
    let in_word = arriving(MPLS, &cat![label(22, 0, true, 1), status()]);
    let mut pe = start("control_word: true");
    pe.punted(CORE, &beneath_gal(&status()));
    assert_eq!((mismatch(&pe), pe.tables.mismatches().of(from_a(0))), (Some("control_word_missing"), None));
    pe.punted(CORE, &in_word);
    assert_eq!(mismatch(&pe), None);

    let mut pe = start(WITHOUT_WORD);
    pe.assert_dropped(CORE, &in_word, "format_mismatch");
    assert_eq!(mismatch(&pe), Some("control_word_unexpected"));
    pe.punted(CORE, &beneath_gal(&status()));
    assert_eq!(mismatch(&pe), None);
}
