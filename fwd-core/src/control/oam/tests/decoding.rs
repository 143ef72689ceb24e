//! Tests against other implementations. One compares our LMI with that of a captured switch, and the others
//! have tshark decode what we send.

use std::io::{ErrorKind, Write};
use std::process::{Command, Stdio};

use super::testbed::Testbed;
use super::*;
use crate::captures;
use crate::model::LmiType;
use crate::wire::lmi::{LmiMessage, Report};
use crate::wire::q922::AddressLength;

// These are the link types of a pcap file.
const ETHERNET: u32 = 1;
const FRAME_RELAY: u32 = 107;

/// Asserts that tshark prints one line of `expected` for the `fields` of each frame. A frame that it finds
/// malformed, or warns of, gets no line.
fn assert_decodes(link_type: u32, frames: &[Vec<u8>], options: &str, fields: &str, expected: &[&str]) {
    let mut capture = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link_type].map(u32::to_le_bytes).concat();
    for frame in frames {
        capture.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat());
        capture.extend(frame);
    }
    let mut command = Command::new("tshark");
    command.args(["-r", "-", "-T", "fields", "-E", "separator=/s"]).args(options.split_whitespace());
    command.args(["-Y", "!_ws.malformed && !(_ws.expert.severity >= warning)"]);
    command.args(fields.split(' ').flat_map(|field| ["-e", field]));
    let mut child = match command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()
    {
        Err(error) if error.kind() == ErrorKind::NotFound && std::env::var_os("CI").is_none() => {
            return captures::skip("tshark is not installed");
        }
        child => child.unwrap(),
    };
    child.stdin.take().unwrap().write_all(&capture).unwrap();
    let output = child.wait_with_output().unwrap();
    let lines: Vec<_> = std::str::from_utf8(&output.stdout).unwrap().lines().map(str::trim).collect();
    assert_eq!(lines, expected, "{}", String::from_utf8_lossy(&output.stderr));
}

/// Returns an Ethernet frame with label 200 and `payload`.
fn labelled(payload: &[u8]) -> Vec<u8> {
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0x47, 0x00, 0x0c, 0x81, 0xff], payload].concat()
}

/// Returns the LMI frames between a router and its switch, each with the time since the capture began.
fn captured_lmi() -> Option<Vec<(Duration, Vec<u8>)>> {
    let frames = captures::frames("fr-ospf-with-lmi.pcap")?;
    let start = frames[0].0;
    let lmi = frames.into_iter().filter(|(_, frame)| matches!(frame[..], [0, 1, ..] | [0xfc, 0xf1, ..]));
    Some(lmi.map(|(at, frame)| (at - start, frame)).collect())
}

#[test]
fn a_routers_enquiries_get_the_answers_that_its_switch_gave() {
    let Some(captured) = captured_lmi() else { return };
    let model = frame_relay_pe("", "");
    let mut expected: Vec<_> =
        captured.iter().map(|(_, frame)| frame.clone()).filter(|frame| frame[5] == 0x7d).collect();
    assert_eq!(expected.len(), 28);
    // That switch had been running for a while, but our first full status sets the New bit of each PVC.
    [18, 23, 28].into_iter().for_each(|at| expected[0][at] |= 0x08);
    for mut oam in [Oam::new(&model, Duration::ZERO, 1), Oam::for_replay(&model)] {
        let answers: Vec<_> =
            captured.iter().flat_map(|(at, frame)| lmi_answers(&mut oam, frame, *at)).collect();
        assert_eq!(answers, expected);
    }
}

#[test]
fn tshark_reads_our_lmi() {
    let [mut q933, mut cisco] = [Vec::new(), Vec::new()];
    for kind in [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco] {
        let model = frame_relay_pe(&format!("type: {}, role: nni", kind.name()), "");
        let mut oam = Oam::new(&model, Duration::ZERO, 1);
        let enquiry =
            run_alone(&mut oam, Duration::ZERO, MS).into_iter().find_map(|(_, action)| lmi_frame(action));
        let enquiry = enquiry.unwrap();
        assert_eq!(LmiMessage::parse(&enquiry, AddressLength::Two).unwrap().report, Report::Full);
        let frames = if kind == LmiType::Cisco { &mut cisco } else { &mut q933 };
        frames.push(enquiry.clone());
        frames.extend(lmi_answers(&mut oam, &enquiry, MS));
        oam.set_sequence_fault(pw(1), MS);
        frames.extend(drain(&mut oam).into_iter().filter_map(lmi_frame));
    }
    let fields = "q933.message_type q933.report_type q933.link_verification.txseq q933.dlci q933.status";
    assert_decodes(
        FRAME_RELAY,
        &q933,
        "",
        fields,
        &["0x75 0 1", "0x7d 0 1 102,103,104 5,5,5", "0x7d 2  103 0"].repeat(2),
    );
    // tshark misreads the DLCIs of Cisco's type.
    let fields = "lmi.msg_type lmi.ele_rcd_type lmi.send_seq lmi.recv_seq lmi.dlci_new lmi.dlci_act";
    assert_decodes(FRAME_RELAY, &cisco, "", fields, &["0x75 0 1 0", "0x7d 0 1 1 1,1,1 1,1,1"]);
}

#[test]
fn tshark_reads_our_status_bfd_and_ping() {
    let model = terminating_pe(
        "link: ethernet",
        MPLS,
        &format!("type: ethernet, in_label: 100, out_label: 200, {FAST_BFD}"),
    );
    let [mut near, mut far] = [1, 2].map(|seed| Oam::new(&model, Duration::ZERO, seed));
    near.set_link(ce_port(), false, Duration::ZERO);
    near.ping(pw(0), SECOND, Duration::ZERO).unwrap();
    let mut messages: Vec<_> = run_alone(&mut near, Duration::ZERO, MS)
        .into_iter()
        .filter_map(|(_, action)| channel_message(action))
        .collect();
    messages.iter().for_each(|message| far.receive_channel(pw(0), message, MS).unwrap());
    messages.extend(drain(&mut far).into_iter().filter_map(channel_message));
    let on = |channel| {
        messages
            .iter()
            .filter(|message| message[3] == channel)
            .map(|message| labelled(message))
            .collect::<Vec<_>>()
    };

    let fields = "pw_oam.refresh-timer pw_oam.flags_a pw_oam.tlv-type pw_oam.code";
    assert_decodes(ETHERNET, &on(0x27), "", fields, &["0x0257 0 0x096a 0x0006", "0x0258 1 0x096a 0x0006"]);
    let fields = "bfd.version bfd.sta bfd.detect_time_multiplier bfd.desired_min_tx_interval \
                  bfd.required_min_rx_interval";
    assert_decodes(ETHERNET, &on(0x07), "", fields, &["1 0x01 3 1000000 50000"]);
    let fields = "ip.src ip.ttl ip.checksum.status udp.checksum.status mpls_echo.msg_type \
                  mpls_echo.return_code mpls_echo.sequence mpls_echo.tlv.fec.nil_label";
    let options = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE";
    assert_decodes(
        ETHERNET,
        &on(0x21),
        options,
        fields,
        &["192.0.2.1 1 1 1 1 0 1 200", "192.0.2.1 255 1 1 2 3 1"],
    );
}

#[test]
fn tshark_reads_our_ais() {
    let mut frames = Vec::new();
    for circuit in ["vpi: 7", "vpi: 7, vci: 99"] {
        let model = terminating_pe(
            "link: atm",
            MPLS,
            &format!("type: atm-cell, {circuit}, in_label: 16, out_label: 16"),
        );
        let mut testbed = Testbed::pair(&model, None, 1);
        testbed.oam(1).set_link(ce_port(), false, Duration::ZERO);
        testbed.run(500 * MS);
        let [OamAction::SendCell { cell, .. }] = testbed.pes[0].other_actions[..] else {
            panic!("no single cell")
        };
        frames.push(labelled(&[&cell[..4], &cell[5..]].concat()));
    }
    let fields = "atm.vpi atm.vci atm.aal_oamcell.type atm.aal_oamcell.type.fm atm.aal_oamcell.crc";
    assert_decodes(
        ETHERNET,
        &frames,
        "-d mpls.label==200,mplspwatmn1nocw",
        fields,
        &["7 4 1 0 0x03b9", "7 99 1 0 0x03b9"],
    );
}
