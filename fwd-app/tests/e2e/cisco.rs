//! Tests interoperability with Cisco routers, by replaying their captured packets and carrying their frames.

use std::process::Command;

use crate::support::{Capture, Lab, Pair, Replay, capture, fr_frame, link, run};

/// The length of the Ethernet header and the tunnel label. They are not compared, because a router on the
/// path has changed them.
const OUTER_LEN: usize = 18;
/// The length of all headers, including the pseudowire label and the control word.
const HEADERS_LEN: usize = OUTER_LEN + 8;

/// Acts as each of the capture's two routers in turn: decapsulates the packets that it received, and
/// encapsulates the frames again. Returns how many packets the two received.
fn decapsulate_and_encapsulate(
    cisco: &Capture,
    label: u16,
    (port, pseudowire): (&str, &str),
    native: impl Fn(&[u8]) -> Vec<u8>,
) -> usize {
    let is_ours = |packet: &&Vec<u8>| packet[12..14] == [0x88, 0x47] && packet[16] & 1 == 0;
    let all = cisco.data();
    let mut routers: Vec<_> = all.iter().filter(is_ours).map(|packet| &packet[..6]).collect();
    routers.sort();
    routers.dedup();
    let mut seen = 0;
    for router in routers {
        let mac: Vec<_> = router.iter().map(|octet| format!("{octet:02x}")).collect();
        let config = format!(
            "
            local_labels: [18, 19]
            ports: [{{ name: core, mac: \"{}\" }}, {{ name: ce, {port} }}]
            tunnels: [{{ name: far, port: core, next_hop_mac: \"02:00:00:00:00:02\", labels: [18] }}]
            pseudowires:
              - {{ name: pw, port: ce, tunnel: far, in_label: {label}, out_label: {label}, {pseudowire} }}",
            mac.join(":")
        );
        let theirs: Vec<_> = all.iter().filter(is_ours).filter(|packet| packet.starts_with(router)).collect();
        let frames = Replay::through(&config, "core", cisco, "ce");
        assert_eq!(
            frames.data(),
            theirs.iter().map(|packet| native(&packet[HEADERS_LEN..])).collect::<Vec<_>>()
        );

        let ours = Replay::through(&config, "ce", &frames, "core").data();
        assert!(
            ours.iter().map(|ours| &ours[OUTER_LEN..]).eq(theirs.iter().map(|theirs| &theirs[OUTER_LEN..]))
        );
        seen += ours.len();
    }
    seen
}

fn read(name: &str) -> Option<Capture> {
    Some(Capture::read(&capture(name)?))
}

#[test]
fn ciscos_frame_relay_packets_decapsulate_and_come_out_the_same_again() {
    let Some(cisco) = read("fr-over-mpls.pcap") else { return };
    let keys = ("link: frame-relay", "type: fr-dlci-martini, dlci: 102");
    assert_eq!(decapsulate_and_encapsulate(&cisco, 22, keys, |payload| fr_frame(102, payload)), 10);
}

#[test]
fn ciscos_ethernet_packets_decapsulate_and_come_out_the_same_again() {
    let Some(cisco) = read("ethernet-over-mpls.pcap") else { return };
    let keys = ("link: ethernet", "type: ethernet");
    assert_eq!(decapsulate_and_encapsulate(&cisco, 16, keys, <[u8]>::to_vec), 30);
}

#[test]
fn three_dlcis_of_ospf_cross_two_pes() {
    let Some((cisco, lab)) = read("fr-ospf-with-lmi.pcap").zip(Lab::new()) else { return };
    let dlci = |frame: &[u8]| u16::from(frame[0] >> 2) << 4 | u16::from(frame[1] >> 4);
    let mut frames = cisco.data();
    frames.retain(|frame| (102..=104).contains(&dlci(frame)));
    let pair =
        Pair::start(&lab, 1700, "link: frame-relay", "type: fr-dlci, dlci: 102, count: 3, sequencing: true");
    pair.carry_both_ways(&frames);
    for name in ["pw-102", "pw-103", "pw-104"] {
        pair.pes[1].wait_metric("pwfwd_pw_packets_total", &[("pw", name), ("direction", "decap")], 46);
    }
}

fn whole_capture_crosses(name: &str, port: &str, pseudowire: &str) {
    let Some((cisco, lab)) = read(name).zip(Lab::new()) else { return };
    Pair::start(&lab, 1700, port, pseudowire).carry_both_ways(&cisco.data());
}

#[test]
fn port_mode_carries_every_dlci_and_all_three_lmi_types() {
    whole_capture_crosses("fr-ospf-with-lmi.pcap", "link: frame-relay", "type: fr-port, sequencing: true");
}

#[test]
fn frame_relay_pings_cross_two_pes_in_martini_mode() {
    whole_capture_crosses("fr-ping.pcap", "link: frame-relay", "type: fr-dlci-martini, dlci: 102");
}

#[test]
fn cisco_hdlc_crosses_two_pes_with_its_short_frames() {
    whole_capture_crosses("cisco-hdlc.pcap", "link: hdlc", "type: hdlc");
}

#[test]
fn a_ppp_negotiation_crosses_two_pes_with_its_short_frames() {
    whole_capture_crosses("ppp-negotiation.pcap", "link: ppp", "type: ppp, sequencing: true");
}

#[test]
fn a_test_fails_if_its_capture_is_named_but_missing_or_empty() {
    let folder = tempfile::tempdir().unwrap();
    let fails_with = |captures: &std::path::Path, words| {
        let mut test = Command::new(std::env::current_exe().unwrap());
        test.args(["--exact", "cisco::cisco_hdlc_crosses_two_pes_with_its_short_frames", "--nocapture"]);
        run(test.env("CI", "1").env("PWFWD_CAPTURES", captures)).expect(101, &["cisco-hdlc.pcap", words]);
    };
    fails_with(&folder.path().join("missing"), "cannot read");
    fails_with(folder.path(), "cannot read");
    Capture::of(link::HDLC, &[]).write(&folder.path().join("cisco-hdlc.pcap"));
    fails_with(folder.path(), "has no frames");
}
