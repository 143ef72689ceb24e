//! Tests a Frame Relay pseudowire across three PEs, of which the middle one stitches its two segments
//! (RFC 6073). Each segment has static labels or is signalled by LDP.
//!
//! Arrays of two hold the western item and then the eastern one.

use serde_json::json;

use super::switching_pe::{OUTER_ROUTERS, network};
use crate::support::{
    Capture, Customer, Lab, PacketSocket, Pair, Pe, Router, fr_frame, link, pattern, tshark,
};
use Segment::{Ldp, Static};

const DLCIS: [u16; 2] = [102, 201];

#[derive(Clone, Copy, PartialEq)]
enum Segment {
    Static,
    Ldp,
}

impl Segment {
    /// Returns the keys for the tunnel from router `own` to router `far`, which is reached through `port`.
    /// Router n pops the tunnel label 100n.
    fn tunnel(self, port: &str, far: usize) -> String {
        match self {
            Static => format!("port: {port}, next_hop_mac: '02:00:00:00:00:0{far}', labels: [100{far}]"),
            Ldp => format!("peer: 192.0.2.{far}"),
        }
    }

    /// Returns the keys that identify this segment at router `own`. Between routers 1 and 2 the id is 12, the
    /// label towards router 2 is 120, and the label back is 210.
    fn keys(self, own: usize, far: usize) -> String {
        match self {
            Static => format!("in_label: {far}{own}0, out_label: {own}{far}0"),
            Ldp => format!("pw_id: {}{}", own.min(far), own.max(far)),
        }
    }
}

/// Returns the `local_labels` of router `own`, and an `ldp` section if any of its ports has an LDP segment.
fn global_keys(own: usize, ports: &[(&str, Segment)]) -> String {
    let signalled: Vec<_> = ports.iter().filter(|port| port.1 == Ldp).map(|port| port.0).collect();
    let ldp = format!("ldp: {{ router_id: 192.0.2.{own}, interfaces: [{}] }}", signalled.join(", "));
    format!("local_labels: [100{own}]\n{}", if signalled.is_empty() { "" } else { &ldp })
}

fn terminating_config(side: usize, segment: Segment) -> String {
    let own = OUTER_ROUTERS[side];
    format!(
        "{}
ports: [{{ name: core, interface: eth0, mtu: 1700 }}, {{ name: ce, link: frame-relay, {} }}]
tunnels: [{{ name: far, {} }}]
pseudowires:
  - {{ name: pw, type: fr-dlci, port: ce, dlci: {}, tunnel: far, {}, sequencing: true }}",
        global_keys(own, &[("core", segment)]),
        Pair::UDP,
        segment.tunnel("core", 2),
        DLCIS[side],
        segment.keys(own, 2),
    )
}

fn switching_config([west, east]: [Segment; 2]) -> String {
    format!(
        "{}
ports: [{{ name: core0, interface: core0, mtu: 1700 }}, {{ name: core1, interface: core1, mtu: 1700 }}]
tunnels: [{{ name: west, {} }}, {{ name: east, {} }}]
connections: [{{ name: acme, type: fr-dlci, a: {{ tunnel: west, {} }}, b: {{ tunnel: east, {} }} }}]",
        global_keys(2, &[("core0", west), ("core1", east)]),
        west.tunnel("core0", 1),
        east.tunnel("core1", 3),
        west.keys(2, 1),
        east.keys(2, 3),
    )
}

struct Testbed {
    switching: Pe,
    terminating: [Pe; 2],
    routers: [Router; 2],
}

impl Testbed {
    fn start(lab: &Lab, segments: [Segment; 2]) -> Self {
        let (middle, outer) = network(lab);
        let lines = outer.each_ref().map(|site| Customer::new(site, "127.0.0.1:10002", "127.0.0.1:10001"));
        let mut switching = Pe::spawn(&middle, &switching_config(segments));
        let mut terminating =
            [0, 1].map(|side| Pe::spawn(&outer[side], &terminating_config(side, segments[side])));
        terminating.iter_mut().chain([&mut switching]).for_each(Pe::wait_ready);
        let testbed = Self { switching, terminating, routers: lines.map(Router::start) };
        testbed.wait_working();
        testbed
    }

    /// Waits until all three PEs and both routers agree that all is well, and frames cross both ways.
    #[track_caller]
    fn wait_working(&self) {
        self.switching.wait_connection("acme", "up");
        for side in 0..2 {
            self.terminating[side].wait_reason("pw", "up");
            self.routers[side].wait_active(true);
        }
        for side in 0..2 {
            self.routers[side].wait_for_path(DLCIS[side], &self.routers[1 - side], DLCIS[1 - side]);
        }
    }

    /// Opens a socket on each of the switching PE's core interfaces.
    fn cores(&self) -> [PacketSocket; 2] {
        ["core0", "core1"].map(|interface| PacketSocket::open(&self.switching.namespace, interface))
    }

    /// Checks that a frame with each combination of flags crosses from this side, and that the switching PE
    /// changes only its labels.
    fn assert_carries_from(&self, from: usize) {
        let (to, cores) = (1 - from, self.cores());
        let payload = [&[0x03][..], &pattern(from as u32, 99)].concat();
        let mut packets = [Vec::new(), Vec::new()];
        for flags in 0..16 {
            // C/R is in the first octet of the address, and FECN, BECN and DE in the second (Q.922 figure 1).
            let frames = DLCIS.map(|dlci| {
                let mut frame = fr_frame(dlci, &payload);
                frame[0] |= flags << 1 & 0x02;
                frame[1] |= flags & 0x0e;
                frame
            });
            self.routers[from].send(&frames[from]);
            assert_eq!(self.routers[to].receive(), frames[to]);
            for (core, packets) in cores.iter().zip(&mut packets) {
                packets.push(core.receive_where(|packet| packet.ends_with(&payload)));
            }
        }

        let first_number =
            u16::from_be_bytes(*packets[from][0].rchunks(102).next().unwrap().first_chunk().unwrap());
        assert_ne!(first_number, 0);
        for (side, key, ttl) in [(from, "out_label", 255), (to, "in_label", 254)] {
            let label = self.terminating[side].show(&["pseudowires"])[0][key].take();
            // The pseudowire label is the last of the stack.
            let options = ["-E", "occurrence=l", "-d", &format!("mpls.label=={label},pwfr")];
            let fields =
                ["mpls.label", "mpls.ttl", "pwfr.fecn", "pwfr.becn", "pwfr.de", "pwfr.cr", "pwfr.seqno"];
            let expected = (0..16).map(|flags| {
                let [fecn, becn, de, cr] = [3, 2, 1, 0].map(|bit| flags >> bit & 1);
                format!("{label}|{ttl}|{fecn}|{becn}|{de}|{cr}|{}", first_number + flags)
            });
            let decoded = tshark(&Capture::of(link::ETHERNET, &packets[side]), &options, &fields);
            assert_eq!(decoded, Vec::from_iter(expected));
        }

        // The shortest frame is padded in the core, and the control word's length must survive to undo that.
        for payload in [1, 1600].map(|len| pattern(7, len)) {
            self.routers[from].send(&fr_frame(DLCIS[from], &payload));
            assert_eq!(self.routers[to].receive(), fr_frame(DLCIS[to], &payload));
        }
    }

    /// Pings from one terminating PE, and checks on the other's link that this one answers as the egress
    /// (return code 3). Returns the pseudowire id that the request names, which is empty for a Nil FEC.
    fn ping_from(&self, from: usize) -> String {
        let far_link = PacketSocket::open(&self.terminating[1 - from].namespace, "eth0");
        let said = self.terminating[from].ask(&["ping", "pw", "-c", "1", "-W", "30s"]).success();
        assert!(said.contains("1 sent, 1 answered"), "{said}");

        // LSP ping is IPv4 on the associated channel.
        let is_ping = |packet: &[u8]| {
            packet.windows(5).any(|header| header[..4] == [0x10, 0, 0, 0x21] && header[4] >> 4 == 4)
        };
        let packets = Capture::of(link::ETHERNET, &[(); 2].map(|()| far_link.receive_where(is_ping)));
        let fields = ["mpls_echo.msg_type", "mpls_echo.return_code", "mpls_echo.tlv.fec.l2cid_vcid"];
        let decoded = tshark(&packets, &[], &fields);
        assert!(decoded[1].starts_with("2|3|"), "{decoded:?}");
        decoded[0].strip_prefix("1|0|").unwrap().to_owned()
    }

    #[track_caller]
    fn assert_sequence_is_intact(&self) {
        for metrics in self.terminating.each_ref().map(Pe::metrics) {
            assert_eq!(
                (metrics.sum("pwfwd_pw_sequence_lost_total", &[]), metrics.drops("out_of_order")),
                (0, 0)
            );
        }
    }
}

/// `pinged_ids` are the pseudowire ids that the pings from the west and from the east must name.
fn frames_and_pings_cross(segments: [Segment; 2], pinged_ids: [&str; 2]) {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, segments);
    (0..2).for_each(|from| testbed.assert_carries_from(from));
    assert_eq!([0, 1].map(|from| testbed.ping_from(from)), pinged_ids);
    let shown = testbed.switching.show(&["connections"]).remove(0);
    assert!(["a_to_b", "b_to_a"].iter().all(|direction| shown[direction]["packets"].as_u64() > Some(18)));
}

#[test]
fn frames_and_pings_cross_two_static_segments() {
    frames_and_pings_cross([Static, Static], ["", ""]);
}

/// Each ping names the last segment on its way (RFC 6073 §9.6.1.1).
#[test]
fn frames_and_pings_cross_two_ldp_segments() {
    frames_and_pings_cross([Ldp, Ldp], ["23", "12"]);
}

#[test]
fn frames_and_pings_cross_a_static_and_an_ldp_segment() {
    frames_and_pings_cross([Static, Ldp], ["", ""]);
}

fn faults_cross_and_heal(segments: [Segment; 2]) {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, segments);
    let Testbed { switching, terminating, routers } = &testbed;
    for (near, far) in [(0, 1), (1, 0)] {
        routers[near].set_sends_wrong_numbers(true);
        terminating[near].wait_reason("pw", "lmi_down");
        switching.wait_connection("acme", "far_circuit_down");
        terminating[far].wait_reason("pw", "far_circuit_down");
        routers[far].wait_active(false);
        // The fault arrives as a circuit's receive fault, and does not come back to where it began.
        let received =
            [near, far].map(|side| terminating[side].show(&["pseudowires"])[0]["remote_status"].take());
        assert_eq!(json!(received), json!([0, 2]));

        routers[near].set_sends_wrong_numbers(false);
        testbed.wait_working();
    }
    testbed.assert_sequence_is_intact();

    // Without its connection, the switching PE itself is the fault.
    let config = switching_config(segments);
    switching.rewrite_config(config.split_once("connections:").unwrap().0);
    switching.ask(&["reload"]).success();
    routers.iter().for_each(|router| router.wait_active(false));
    switching.rewrite_config(&config);
    switching.ask(&["reload"]).success();
    testbed.wait_working();
    // New labels restart the numbers of a PE that uses LDP. A static PE at the other end cannot learn of
    // that, and follows only after `resync_after` packets.
    if segments[0] == segments[1] {
        testbed.assert_sequence_is_intact();
    }
}

#[test]
fn a_fault_at_either_end_crosses_two_static_segments_and_heals() {
    faults_cross_and_heal([Static, Static]);
}

#[test]
fn a_fault_at_either_end_crosses_two_ldp_segments_and_heals() {
    faults_cross_and_heal([Ldp, Ldp]);
}

#[test]
fn a_fault_at_either_end_crosses_a_static_and_an_ldp_segment_and_heals() {
    faults_cross_and_heal([Static, Ldp]);
}

#[test]
fn a_failed_link_of_a_static_segment_reaches_the_customer_beyond_the_ldp_segment() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, [Ldp, Static]);
    let [west, east] = &testbed.terminating;
    east.namespace.ip("link set eth0 down");
    testbed.switching.wait_connection("acme", "tunnel_down");
    testbed.routers.iter().for_each(|router| router.wait_active(false));
    // The switching PE can neither send nor receive on the other segment (RFC 6073 §10.1).
    assert_eq!(west.show(&["pseudowires"])[0]["remote_status"], 0x18);
    east.namespace.ip("link set eth0 up");
    testbed.wait_working();
}
