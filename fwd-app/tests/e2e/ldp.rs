//! Tests LDP between two PEs, whose configurations have peers and pseudowire ids in place of labels.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;
use tempfile::{NamedTempFile, TempDir};

use crate::support::{
    Capture, Customer, Daemon, Lab, PWFWD, Pair, Pe, Replay, Side, fr_frame, link, pattern, pwfwd, veth,
    wait_until,
};

const INTERFACE: &str = "{ name: core, interface: core0, mtu: 1700 }";
const DLCI: &str = "type: fr-dlci, dlci: 102, pw_id: 7";

/// Returns this side's or the other side's address on a core link. Link 0 is 198.51.100.0/30, and link 1 is
/// the next /30. The router ids are 192.0.2.1 and 192.0.2.2.
fn address(side: &Side, link: u8, is_own: bool) -> String {
    format!("198.51.100.{}", 4 * link + if is_own { side.number } else { 3 - side.number })
}

fn route_through(side: &Side, link: u8) {
    side.namespace.ip(&format!(
        "route replace 192.0.2.{} via {}",
        3 - side.number,
        address(side, link, false)
    ));
}

fn with_router_ids(lab: &Lab) -> [Side; 2] {
    let sides = Side::both(lab, 1700);
    sides
        .iter()
        .for_each(|side| _ = side.namespace.ip(&format!("address add 192.0.2.{}/32 dev lo", side.number)));
    sides
}

/// Makes two sides between whose router ids Linux routes over `core0`.
pub(crate) fn routed(lab: &Lab) -> [Side; 2] {
    let sides = with_router_ids(lab);
    sides.iter().for_each(route_over_core0);
    sides
}

fn route_over_core0(side: &Side) {
    side.namespace.ip(&format!("address add {}/30 dev core0", address(side, 0, true)));
    route_through(side, 0);
}

/// Returns a configuration from more keys for `ldp`, the entries of the core ports, and more keys for the
/// port `ce` and the pseudowire `pw`.
fn config(side: &Side, ldp: &str, cores: &str, port: &str, pseudowire: &str) -> String {
    format!(
        "
ldp: {{ router_id: 192.0.2.{}, {ldp} }}
ports: [{cores}, {{ name: ce, {port} }}]
tunnels: [{{ name: far, peer: 192.0.2.{} }}]
pseudowires: [{{ name: pw, port: ce, tunnel: far, {pseudowire} }}]
",
        side.number,
        3 - side.number
    )
}

pub(crate) fn on_interface(side: &Side, link: &str, pseudowire: &str) -> String {
    config(side, "interfaces: [core]", INTERFACE, &format!("link: {link}, {}", Pair::UDP), pseudowire)
}

fn frames() -> Vec<Vec<u8>> {
    [1, 60, 700, 1600].map(|len| fr_frame(102, &pattern(len as u32, len))).into()
}

fn sequence_faults(pe: &Pe) -> u64 {
    let metrics = pe.metrics();
    metrics.sum("pwfwd_pw_sequence_lost_total", &[]) + metrics.drops("out_of_order")
}

#[test]
fn traffic_bfd_and_ping_cross_and_numbering_restarts_with_a_restarted_peer() {
    let Some(lab) = Lab::new() else { return };
    let keys = format!("{DLCI}, sequencing: true, resync_after: 0, bfd: {{ interval: 1s, multiplier: 30 }}");
    let mut pair = Pair::with(&routed(&lab), |side| on_interface(side, "frame-relay", &keys));
    pair.carry_both_ways(&frames());
    let [near, far] = pair.pes.each_ref().map(|pe| pe.show(&["pseudowires"]).remove(0));
    assert_eq!(
        json!([near["in_label"], near["pw_id"], near["bfd"]]),
        json!([far["out_label"].as_u64().unwrap(), 7, "up"])
    );
    pair.pes[0].ask(&["ping", "pw", "-c", "1", "-W", "30s"]).success();
    let table = pair.pes[0].ask(&["show", "ldp"]).success();
    assert!(table.lines().any(|line| line.starts_with("192.0.2.2  operational")), "{table}");
    let (metrics, peer) = (pair.pes[0].metrics(), ("peer", "192.0.2.2"));
    assert_eq!(metrics.values("pwfwd_ldp_session_up", &[peer]), [1.0]);
    assert_eq!(metrics.values("pwfwd_ldp_mappings", &[peer, ("fec", "pseudowire")]), [1.0]);

    assert!(pair.pes[1].stop(Signal::SIGTERM).success());
    pair.pes[0].wait_reason("pw", "not_signalled");
    pair.pes[0].wait_metric("pwfwd_pw_up", &[], 0);
    pair.customers[0].send(&frames()[0]);
    pair.pes[0].wait_metric("pwfwd_pw_drops_total", &[("reason", "pw_down")], 1);
    pair.pes[1].start_again();
    pair.pes.iter().for_each(Pe::wait_up);
    pair.carry_both_ways(&frames());
    assert_eq!(pair.pes.each_ref().map(sequence_faults), [0, 0]);
    pair.pes[0].wait_metric("pwfwd_ldp_sessions_established_total", &[peer], 2);
}

#[test]
fn a_core_interface_made_anew_with_another_mac_carries_the_session_and_the_traffic_again() {
    let Some(lab) = Lab::new() else { return };
    let sides = routed(&lab);
    let pair = Pair::with(&sides, |side| on_interface(side, "frame-relay", DLCI));
    sides[0].namespace.ip("link delete core0");
    pair.pes.iter().for_each(|pe| pe.wait_metric("pwfwd_pw_up", &[], 0));
    // A reload must not take the missing interface out of LDP.
    pair.pes[0].ask(&["reload"]).success();

    veth((&sides[0].namespace, "core0"), (&sides[1].namespace, "core0"), 1700);
    sides.iter().for_each(route_over_core0);
    for (pe, side) in pair.pes.iter().zip(&sides) {
        // A neighbour may have learnt the new interface's first address, and keeps it for some seconds.
        let mac = format!("02:00:00:00:00:0{}", 3 - side.number);
        pe.wait_metric("pwfwd_port_up", &[("port", "core")], 1);
        wait_until("the next hop is right", || side.namespace.ip("neighbour").contains(&mac));
        wait_until("the PE knows", || {
            // A pseudowire's warning may also mention the next hop, and may be logged later.
            let is_change = |line: &&str| line.contains("INFO next hop ");
            pe.log().lines().rfind(is_change).is_some_and(|line| line.contains(&mac))
        });
    }
    pair.pes.iter().for_each(Pe::wait_up);
    pair.carry_both_ways(&frames());
    assert!(!pair.pes[0].log().contains("no Linux interface"));
}

#[test]
fn each_end_forwards_as_was_agreed_and_not_as_was_configured() {
    let Some(lab) = Lab::new() else { return };
    let keys = ["flow_label: true", "control_word: false"];
    let pair = Pair::with(&routed(&lab), |side| {
        on_interface(side, "hdlc", &format!("type: hdlc, pw_id: 7, {}", keys[usize::from(side.number) - 1]))
    });
    pair.carry_both_ways(&[pattern(1, 60), pattern(2, 1600)]);
    assert_eq!(pair.pes[0].show(&["pseudowires"])[0]["control_word"], false);
}

#[test]
fn a_peer_beside_static_keys_signals_only_the_pseudowires() {
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::with(&routed(&lab), |side| {
        let keys = format!("name: far, port: core, next_hop: {},", address(side, 0, false));
        config(side, "", INTERFACE, &format!("link: frame-relay, {}", Pair::UDP), DLCI)
            .replace("name: far,", &keys)
    });
    pair.carry_both_ways(&frames());
}

#[test]
fn on_dpdk_ports_a_tunnel_follows_its_route_to_a_narrower_link_without_a_flap() {
    let Some(lab) = Lab::new() else { return };
    let (sides, folder) = (with_router_ids(&lab), TempDir::new().unwrap());
    let start = |side: &Side| {
        let (role, number) = (["server", "client"][usize::from(side.number) - 1], side.number);
        let cores = [("wide", 0, 1700), ("narrow", 1, 600)].map(|(name, link, mtu)| {
            let (socket, address) = (folder.path().join(name), address(side, link, true));
            let device =
                format!("net_memif{link},role={role},socket={},socket-abstract=no,rsize=8", socket.display());
            format!(
                "{{ name: {name}, dpdk: {device:?}, mtu: {mtu}, \
                mac: 02000000{link:02}{number:02}, address: {address}/30 }}"
            )
        });
        let (port, keys) = (
            format!("link: frame-relay, {}", Pair::UDP),
            format!("{DLCI}, sequencing: true, fragmentation: true"),
        );
        Pe::start(
            &side.namespace,
            &config(side, "interfaces: [wide, narrow]", &cores.join(", "), &port, &keys),
        )
    };
    let customers =
        sides.each_ref().map(|side| Customer::new(&side.namespace, "127.0.0.1:10002", "127.0.0.1:10001"));
    let mut pair = Pair { pes: sides.each_ref().map(start), customers };
    pair.pes[0].wait_reason("pw", "no_route");
    wait_until("link hellos cross", || {
        pair.pes.iter().all(|pe| pe.show(&["ldp"])[0]["ports"] == json!(["wide", "narrow"]))
    });
    sides.iter().for_each(|side| route_through(side, 0));
    pair.pes.iter().for_each(Pe::wait_up);
    pair.carry_both_ways(&frames());

    // Neither PE has resolved its new next hop.
    sides.iter().for_each(|side| _ = side.namespace.ip("neighbour flush dev narrow"));
    let changes = |pe: &Pe| pe.show(&["pseudowires"])[0]["state_changes"].as_u64().unwrap();
    let octets =
        |pe: &Pe| pe.metrics().sum("pwfwd_port_bytes_total", &[("port", "narrow"), ("direction", "rx")]);
    let before = (pair.pes.each_ref().map(changes), octets(&pair.pes[1]));
    for (side, pe) in sides.iter().zip(&pair.pes) {
        route_through(side, 1);
        wait_until("the tunnel has moved", || {
            let tunnel = pe.show(&["tunnels"]).remove(0);
            tunnel["port"] == "narrow" && tunnel["mtu"] == 600 && tunnel["next_hop_mac"].is_string()
        });
    }
    pair.carry_both_ways(&frames());
    assert!(octets(&pair.pes[1]) > before.1 + frames().concat().len() as u64);
    assert_eq!(
        (pair.pes.each_ref().map(changes), pair.pes.each_ref().map(sequence_faults)),
        (before.0, [0, 0])
    );

    assert!(pair.pes[1].stop(Signal::SIGTERM).success());
    wait_until("the shutdown notification has left through the host interface", || {
        pair.pes[0].show(&["ldp"])[0]["last_error"]
            .as_str()
            .is_some_and(|error| error.to_lowercase().contains("shutdown"))
    });
}

#[test]
fn a_route_that_moves_a_thousand_tunnels_does_not_log_a_line_for_each() {
    let Some(lab) = Lab::new() else { return };
    let [side, _far] = routed(&lab);
    let tunnel = |index| format!("{{ name: t{index}, peer: 198.18.{}.{} }}, ", index / 250, 1 + index % 250);
    let tunnels = format!("tunnels: [{}", (0..1000).map(tunnel).collect::<String>());
    let config = on_interface(&side, "frame-relay", DLCI).replace("tunnels: [", &tunnels);
    let pe = Pe::start(&side.namespace, &config);
    let wait_for = |reason: &str| {
        wait_until(reason, || {
            pe.show(&["tunnels"]).iter().filter(|row| row["reason"] == reason).count() >= 1000
        })
    };
    wait_for("no_route");
    side.namespace.ip(&format!("route add 198.18.0.0/15 via {}", address(&side, 0, false)));
    wait_for("no_tunnel_label");
    // A PE that is kept waiting for a CPU sees pauses in the change, and logs a line at each.
    assert!(pe.log().lines().count() < 100, "{}", pe.log());
    wait_until("the change is logged", || {
        pe.log().lines().any(|line| line.contains("routes have changed") && !line.contains("no_label=0"))
    });
}

/// A DTE that speaks T1.617 Annex D.
struct Dte {
    line: Customer,
    /// The DTE's own sequence number, and the PE's.
    numbers: [u8; 2],
}

impl Dte {
    /// Asks for a full status, and returns the Active bit of its only PVC.
    fn is_active(&mut self) -> bool {
        const FULL_STATUS: [u8; 10] = [0x00, 0x01, 0x03, 0x08, 0x00, 0x7d, 0x95, 0x01, 0x01, 0x00];
        self.numbers[0] = self.numbers[0] % 255 + 1;
        self.line
            .send(&[&FULL_STATUS[..5], &[0x75], &FULL_STATUS[6..], &[0x03, 0x02], &self.numbers].concat());
        let status = std::iter::repeat_with(|| self.line.receive())
            .find(|frame| frame.starts_with(&FULL_STATUS))
            .unwrap();
        self.numbers[1] = status[12];
        assert_eq!(status[14..18], [0x07, 0x03, 102 >> 4, 0x80 | (102 & 15) << 3]);
        status[18] & 0x02 != 0
    }
}

#[test]
fn lmi_follows_the_signalled_status() {
    const LINE: &str = "127.0.0.1:4001";
    let Some(lab) = Lab::new() else { return };
    let [near, far] = routed(&lab);
    let pe = Pe::start(&near.namespace, &on_interface(&near, "frame-relay", DLCI));
    let mut dte =
        Dte { line: Customer::new(&near.namespace, "127.0.0.1:10002", "127.0.0.1:10001"), numbers: [0, 0] };
    assert!(!dte.is_active());

    // The far circuit has a link for as long as its TCP connection lasts.
    let serial = format!("link: frame-relay, serial: {{ listen: \"{LINE}\" }}");
    let mut far_pe = Pe::start(&far.namespace, &config(&far, "interfaces: [core]", INTERFACE, &serial, DLCI));
    pe.wait_reason("pw", "far_circuit_down");
    assert!(!dte.is_active());
    let line = far.namespace.connect(LINE).unwrap();
    wait_until("the PVC is active", || dte.is_active());
    drop(line);
    wait_until("the PVC is inactive", || !dte.is_active());
    assert!(pe.ask(&["show", "pseudowires", "pw"]).success().contains("attachment circuit receive fault"));
    let _line = far.namespace.connect(LINE).unwrap();
    wait_until("the PVC is active again", || dte.is_active());
    far_pe.stop(Signal::SIGKILL);
    wait_until("the PVC goes with the session", || !dte.is_active());
}

#[test]
fn the_password_is_never_shown_or_logged() {
    const PASSWORD: &str = "correct-horse";
    let Some(lab) = Lab::new() else { return };
    let (sides, file) = (routed(&lab), NamedTempFile::new().unwrap());
    fs::write(&file, PASSWORD).unwrap();
    let signed = |side: &Side| {
        let ldp = format!(
            "interfaces: [core], neighbors: [{{ address: 192.0.2.{}, password_file: {:?} }}]",
            3 - side.number,
            file.path()
        );
        config(side, &ldp, INTERFACE, &format!("link: frame-relay, {}", Pair::UDP), DLCI)
    };
    let mut pes = Pair::start_pes(&sides, signed);
    let path = pes[0].config_path();
    pes[0].stop(Signal::SIGTERM);
    pes[0].daemon = Daemon::spawn(
        sides[0].namespace.command(PWFWD).args(["--log-level", "trace", "run", "-c"]).arg(&path),
    );
    pes[0].wait_ready();
    pes[0].wait_up();
    assert_eq!(pes[0].show(&["ldp"])[0]["md5"], true);

    let mut outputs = vec![pes[0].metrics().text];
    for subject in ["ldp", "tunnels", "pseudowires", "ports"] {
        outputs.extend(
            [&["show", subject][..], &["show", subject, "--json"]].map(|line| pes[0].ask(line).success()),
        );
    }
    pes[0].stop(Signal::SIGTERM);
    outputs.extend(pes.each_ref().map(Pe::log));

    fs::write(&file, PASSWORD.repeat(7)).unwrap();
    let (checked, refused) = (
        pwfwd(&["check", "-c", path.to_str().unwrap()]),
        Pe::fail_to_start(&sides[0].namespace, &signed(&sides[0])),
    );
    checked.expect(0, &["warning", "1 to 80 octets"]);
    refused.expect(2, &["192.0.2.2", "1 to 80 octets"]);
    outputs.extend([checked.stdout, checked.stderr, refused.stderr]);
    let as_numbers = format!("{:?}", PASSWORD.as_bytes()).replace(['[', ']'], "");
    outputs
        .iter()
        .for_each(|output| assert!(!output.contains(PASSWORD) && !output.contains(&as_numbers), "{output}"));
}

#[test]
fn a_router_id_that_linux_lacks_is_explained() {
    let Some(lab) = Lab::new() else { return };
    let [side, _far] = Side::both(&lab, 1700);
    Pe::fail_to_start(&side.namespace, &on_interface(&side, "frame-relay", DLCI)).expect(1, &["192.0.2.1"]);
}

#[test]
fn a_replay_warns_and_drops_as_pw_down() {
    let replayed = Replay::new(include_str!("../../../conf/ldp.yaml"))
        .input("bank", &Capture::of(link::FRAME_RELAY, &[fr_frame(200, b"data")]))
        .output("core0")
        .run();
    replayed.outcome.expect(0, &["pw_id", "no labels in a replay"]);
    assert_eq!((replayed.metrics().drops("pw_down"), replayed.output("core0").frames.len()), (1, 0));
}

#[test]
fn removing_an_ldp_interface_or_neighbour_that_a_session_may_need_is_a_disturbance() {
    let Some(lab) = Lab::new() else { return };
    let (sides, port) = (routed(&lab), format!("link: frame-relay, {}", Pair::UDP));
    let core = "{ name: core, interface: core0, mtu: 1700, role: core }";
    let neighbor = |side: &Side| format!("neighbors: [{{ address: 192.0.2.{} }}]", 3 - side.number);
    let file =
        |side: &Side| config(side, &format!("interfaces: [core], {}", neighbor(side)), core, &port, DLCI);
    let pair = Pair::with(&sides, file);
    let is_disturbed = |ldp: &str, pseudowire: &str| {
        pair.pes[0].rewrite_config(&config(&sides[0], ldp, core, &port, pseudowire));
        let changes = pair.pes[0].ask(&["reload", "--dry-run"]).success();
        changes.starts_with("change setting \"ldp\": LDP sessions")
    };
    assert!(is_disturbed(&neighbor(&sides[0]), DLCI));
    assert!(is_disturbed("interfaces: [core]", "type: fr-dlci, dlci: 102, in_label: 16, out_label: 16"));
    // The pseudowire keeps the targeted hellos going.
    assert!(!is_disturbed("interfaces: [core]", DLCI));
}

#[test]
fn a_reload_keeps_sessions_labels_and_bfd_and_signals_what_it_adds() {
    let Some(lab) = Lab::new() else { return };
    let keys = format!("{DLCI}, sequencing: true, resync_after: 0, bfd: {{ interval: 1s, multiplier: 30 }}");
    let (sides, file) = (routed(&lab), |side: &Side, keys: &str| on_interface(side, "frame-relay", keys));
    let pair = Pair::with(&sides, |side| file(side, &keys));
    let reload = |end: usize, text: &str| {
        pair.pes[end].rewrite_config(text);
        pair.pes[end].ask(&["reload"])
    };
    let state = || {
        let row = pair.pes[0].show(&["pseudowires", "pw"]).remove(0);
        ["in_label", "out_label", "bfd", "state_changes"].map(|key| row[key].clone())
    };
    let before = state();
    pair.carry_both_ways(&frames());

    let added = "{ name: more, port: ce, tunnel: second, type: fr-dlci, dlci: 103, pw_id: 8";
    let more = format!("{keys}, ttl: 9, police: {{ cir: 1G, bc: 1G }} }}, {added}");
    for (end, side) in sides.iter().enumerate() {
        let tunnels = format!("tunnels: [{{ name: second, peer: 192.0.2.{} }}, ", 3 - side.number);
        reload(end, &file(side, &more).replace("tunnels: [", &tunnels)).success();
    }
    pair.pes.iter().for_each(Pe::wait_up);
    pair.carry_both_ways(&[frames(), vec![fr_frame(103, &pattern(1, 50))]].concat());

    let clash = format!("{}local_labels: [{}]", file(&sides[0], &keys), before[0]);
    reload(0, &clash).expect(2, &["LDP has given label"]);
    reload(0, &file(&sides[0], &keys)).success();
    pair.pes[1].wait_reason("more", "not_signalled");
    pair.carry_both_ways(&frames());
    assert_eq!((state(), pair.pes.each_ref().map(sequence_faults)), (before, [0, 0]));
    assert_eq!(pair.pes[0].metrics().sum("pwfwd_ldp_sessions_established_total", &[]), 1);
}
