//! Tests LDP against FRR. FRR only signals: it forwards no frames.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::{
    Customer, Frr, Lab, Namespace, PacketSocket, Pair, Pe, fr_frame, pattern, veth, wait_for, wait_until,
};

const FRR: &str = "192.0.2.2";
/// A router id for our PE that is below FRR's. The router with the higher address opens the session, so with
/// this id our PE is passive.
const PASSIVE: &str = "192.0.2.1";
const ACTIVE: &str = "192.0.2.3";
const PASSWORD: &str = "s3cret";
const ETHERNET: &str = "name: acme, type: ethernet, port: ce, pw_id: 100";

/// The namespaces of our PE and of FRR. Our `core0` is linked to FRR's `eth0`, and our `ce0` to a customer's
/// `cpe0`.
struct Testbed {
    ours: Namespace,
    theirs: Namespace,
    id: &'static str,
    password: NamedTempFile,
}

impl Testbed {
    fn new(lab: &Lab, id: &'static str) -> Self {
        let (ours, theirs) = (lab.quiet_namespace("pe"), lab.quiet_namespace("frr"));
        veth((&ours, "core0"), (&theirs, "eth0"), 1700);
        veth((&ours, "ce0"), (&ours, "cpe0"), 1700);
        veth((&theirs, "mpw0"), (&theirs, "mpw1"), 1500);
        for (namespace, interface, host, [own, far]) in
            [(&ours, "core0", 1, [id, FRR]), (&theirs, "eth0", 2, [FRR, id])]
        {
            namespace.ip(&format!("address add {own}/32 dev lo"));
            namespace.ip(&format!("address add 198.51.100.{host}/30 dev {interface}"));
            namespace.ip(&format!("route add {far}/32 via 198.51.100.{}", 3 - host));
        }
        let password = NamedTempFile::new().unwrap();
        fs::write(&password, format!("{PASSWORD}\n")).unwrap();
        Self { ours, theirs, id, password }
    }

    /// Starts FRR. `ldp` and `family` are more lines for `mpls ldp` and its address family. If `pseudowire`
    /// is given, FRR also has a pseudowire with those lines.
    fn frr(&self, ldp: &str, family: &str, pseudowire: Option<&str>) -> Frr {
        let l2vpn = pseudowire.map(|lines| {
            format!(
                "l2vpn V type vpls\n member pseudowire mpw0\n neighbor lsr-id {}\n pw-id 100\n {lines}\n",
                self.id
            )
        });
        let config = format!(
            "debug mpls ldp messages recv
            mpls ldp
             router-id {FRR}
             discovery hello interval 1
             discovery targeted-hello interval 1
             {ldp}
             address-family ipv4
              discovery transport-address {FRR}
              {family}
             exit-address-family
            exit
            {}",
            l2vpn.unwrap_or_default()
        );
        Frr::start(&self.theirs, &config)
    }

    /// Returns our PE's configuration, with more keys for `ldp`, and with these pseudowires.
    fn config(&self, ldp: &str, pseudowires: &[&str]) -> String {
        let pseudowires: Vec<_> =
            pseudowires.iter().map(|keys| format!("{{ tunnel: far, {keys} }}")).collect();
        format!(
            "
            ldp: {{ router_id: {}, {ldp} }}
            ports:
              - {{ name: core, interface: core0, mtu: 1700, role: core }}
              - {{ name: ce, interface: ce0, mtu: 1600 }}
              - {{ name: fr, link: frame-relay, {} }}
            tunnels: [{{ name: far, peer: {FRR} }}]
            pseudowires: [{}]",
            self.id,
            Pair::UDP,
            pseudowires.join(", ")
        )
    }

    fn pe(&self, pseudowires: &[&str]) -> Pe {
        Pe::start(&self.ours, &self.config("", pseudowires))
    }

    fn signed_neighbor(&self) -> String {
        format!("neighbors: [{{ address: {FRR}, password_file: {:?} }}]", self.password.path())
    }

    fn binding(&self, frr: &Frr, pw_id: u32) -> Value {
        frr.show("l2vpn atom binding")[format!("{}: {pw_id}", self.id)].take()
    }

    #[track_caller]
    fn wait_binding(&self, frr: &Frr, pw_id: u32, field: &str, value: Value) {
        wait_until(&format!("FRR has {field} {value}"), || self.binding(frr, pw_id)[field] == value);
    }

    /// Waits until both ends have the same two labels, and returns our row.
    #[track_caller]
    fn agree(&self, pe: &Pe, frr: &Frr) -> Value {
        wait_for("both ends have the same labels", || {
            let (ours, theirs) = (pe.show(&["pseudowires", "acme"]).remove(0), self.binding(frr, 100));
            let labels = [&ours["in_label"], &ours["out_label"]];
            (labels[0].is_u64() && labels == [&theirs["remoteLabel"], &theirs["localLabel"]]).then_some(ours)
        })
    }
}

#[track_caller]
fn wait_unbound(pe: &Pe, why: &str) {
    wait_until(why, || {
        pe.show(&["pseudowires", "acme"])[0]["reason_text"] == format!("not signalled: {why}")
    });
}

fn session_comes_up(id: &'static str, on_link: bool, md5: bool) {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, id);
    let (their_key, our_key) = match md5 {
        true => (format!("neighbor {id} password {PASSWORD}"), testbed.signed_neighbor()),
        false => Default::default(),
    };
    let (frr, config) = match on_link {
        true => (
            testbed.frr(&their_key, "interface eth0\nexit", None),
            testbed.config(&format!("interfaces: [core], {our_key}"), &[]),
        ),
        false => (testbed.frr(&their_key, "", Some("")), testbed.config(&our_key, &[ETHERNET])),
    };
    let pe = Pe::start(&testbed.ours, &config);
    wait_until("the tunnel is up", || pe.show(&["tunnels"])[0]["state"] == "up");
    let peer = pe.show(&["ldp", FRR]).remove(0);
    assert_eq!(
        json!([peer["state"], peer["role"], peer["md5"], peer["targeted"], peer["ports"]]),
        json!([
            "operational",
            if id == ACTIVE { "active" } else { "passive" },
            md5,
            !on_link,
            on_link.then_some("core").as_slice()
        ])
    );
    wait_until("FRR has our implicit null", || {
        let is_ours = |line: &str| line.contains(&format!(" {id}/32")) && line.contains("imp-null");
        frr.ask(&["show mpls ldp binding"]).lines().any(is_ours)
    });
    let detail = frr.ask(&["show mpls ldp neighbor detail"]);
    assert_eq!((detail.contains("OPERATIONAL"), detail.contains("TCP MD5")), (true, md5), "{detail}");
    if !on_link {
        testbed.agree(&pe, &frr);
    }
}

macro_rules! sessions {
    ($($name:ident: $id:expr, $on_link:expr, $md5:expr;)*) => {
        $(#[test]
        fn $name() {
            session_comes_up($id, $on_link, $md5);
        })*
    };
}

sessions! {
    a_passive_link_session_comes_up: PASSIVE, true, false;
    an_active_link_session_comes_up: ACTIVE, true, false;
    a_passive_link_session_comes_up_with_md5: PASSIVE, true, true;
    an_active_link_session_comes_up_with_md5: ACTIVE, true, true;
    a_passive_targeted_session_comes_up: PASSIVE, false, false;
    an_active_targeted_session_comes_up: ACTIVE, false, false;
    a_passive_targeted_session_comes_up_with_md5: PASSIVE, false, true;
    an_active_targeted_session_comes_up_with_md5: ACTIVE, false, true;
}

#[test]
fn the_manuals_configuration_binds() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let page = include_str!("../../../docs/ldp.md");
    let frr = Frr::start(&testbed.theirs, page.split("### FRR").nth(1).unwrap().split("```").nth(1).unwrap());
    let pe = Pe::start(
        &testbed.ours,
        &testbed.config(&format!("interfaces: [core], {}", testbed.signed_neighbor()), &[ETHERNET]),
    );
    testbed.agree(&pe, &frr);
    wait_until("both kinds of hello are received", || {
        let peer = pe.show(&["ldp"]).remove(0);
        json!([peer["ports"], peer["targeted"], peer["md5"]]) == json!([["core"], true, true])
    });
}

#[test]
fn frr_lists_our_frame_relay_mappings() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let frr = testbed.frr("", "", Some(""));
    let pe = testbed.pe(&[
        "name: acme, type: fr-dlci, port: fr, dlci: 102, pw_id: 200",
        "name: old, type: fr-dlci-martini, port: fr, dlci: 103, pw_id: 201, mtu: 1500",
    ]);
    for (pw_id, pw_type, mtu) in [(200, "[19]", 1600), (201, "[1]", 1500)] {
        testbed.wait_binding(&frr, pw_id, "remoteVcType", json!(pw_type));
        assert_eq!(testbed.binding(&frr, pw_id)["remoteIfMtu"], mtu);
    }
    wait_unbound(&pe, "no label from 192.0.2.2");
}

#[test]
fn an_mtu_mismatch_is_reported_with_both_values() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let (frr, pe) = (testbed.frr("", "", Some("")), testbed.pe(&[&format!("{ETHERNET}, mtu: 1600")]));
    wait_unbound(&pe, "MTU 1600 here, 1500 at 192.0.2.2");
    testbed.wait_binding(&frr, 100, "remoteIfMtu", json!(1600));
    assert!(pe.ask(&["show", "pseudowires"]).success().contains("MTU 1600 here, 1500 at 192.0.2.2"));
    assert_eq!(pe.metrics().values("pwfwd_pw_up", &[]), [0.0]);
}

#[test]
fn the_control_word_is_dropped_if_either_end_does_not_want_it() {
    let Some(lab) = Lab::new() else { return };
    for (theirs, ours) in [("control-word exclude", true), ("", false)] {
        let testbed = Testbed::new(&lab, ACTIVE);
        let (frr, pe) =
            (testbed.frr("", "", Some(theirs)), testbed.pe(&[&format!("{ETHERNET}, control_word: {ours}")]));
        assert_eq!(testbed.agree(&pe, &frr)["control_word"], false);
        assert_eq!(testbed.binding(&frr, 100)["remoteControlWord"], 0);
    }
}

#[test]
fn a_pseudowire_that_needs_the_control_word_stays_down_without_it() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let _frr = testbed.frr("", "", Some("control-word exclude"));
    wait_unbound(
        &testbed.pe(&[&format!("{ETHERNET}, sequencing: true")]),
        "control word required here, off at 192.0.2.2",
    );
}

#[test]
fn status_travels_both_ways_and_a_withdrawal_unbinds() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let (frr, pe) = (testbed.frr("", "", Some("")), testbed.pe(&[ETHERNET]));
    // Linux has no pseudowires for FRR to forward with.
    wait_until("FRR's status", || {
        pe.ask(&["show", "pseudowires", "acme"]).success().contains("0x01, not forwarding")
    });
    pe.wait_reason("acme", "far_not_forwarding");
    let label = testbed.agree(&pe, &frr)["in_label"].take();

    // The first mapping went out before the tunnel had a label, so one status has followed it.
    let statuses = || {
        frr.log()
            .lines()
            .filter(|line| line.contains("msg[in]: notification") && line.contains("PW Status"))
            .count()
    };
    wait_until("FRR is told that the tunnel is up", || statuses() == 1);
    testbed.ours.ip("link set cpe0 down");
    wait_until("FRR is told of our fault", || statuses() == 2);
    assert_eq!(testbed.agree(&pe, &frr)["in_label"], label);
    testbed.ours.ip("link set cpe0 up");

    let member = ["configure terminal", "l2vpn V type vpls"];
    frr.ask(&[&member[..], &["no member pseudowire mpw0"]].concat());
    wait_until("the label is gone", || pe.show(&["pseudowires"])[0]["reason"] == "not_signalled");
    frr.ask(&[&member[..], &["member pseudowire mpw0", "neighbor lsr-id 192.0.2.1", "pw-id 100"]].concat());
    testbed.agree(&pe, &frr);
}

#[test]
fn a_fault_withdraws_our_label_from_a_peer_without_the_status_tlv() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    let (frr, pe) = (testbed.frr("", "", Some("pw-status disable")), testbed.pe(&[ETHERNET]));
    let their_view = || testbed.binding(&frr, 100)["remoteLabel"].as_u64();
    wait_until("the tunnel is up", || pe.show(&["tunnels"])[0]["state"] == "up");
    let first = wait_for("our label", their_view);
    testbed.ours.ip("link set cpe0 down");
    testbed.wait_binding(&frr, 100, "remoteLabel", json!("unassigned"));
    testbed.ours.ip("link set cpe0 up");
    assert_ne!(wait_for("our next label", their_view), first);
}

fn restarts_heal(id: &'static str) {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, id);
    let (mut frr, mut pe) = (testbed.frr("", "", Some("")), testbed.pe(&[ETHERNET]));
    let first = testbed.agree(&pe, &frr)["in_label"].take();
    frr.stop_ldpd();
    wait_unbound(&pe, "no LDP session with 192.0.2.2");
    frr.start_ldpd();
    assert_ne!(testbed.agree(&pe, &frr)["in_label"], first);

    assert!(pe.stop(Signal::SIGTERM).success());
    wait_until("FRR is told", || {
        frr.log().lines().any(|line| line.contains("msg[in]") && line.contains("Shutdown"))
    });
    pe.start_again();
    testbed.agree(&pe, &frr);
    pe.stop(Signal::SIGKILL);
    pe.start_again();
    testbed.agree(&pe, &frr);
}

#[test]
fn a_restart_of_either_side_heals_a_passive_session() {
    restarts_heal(PASSIVE);
}

#[test]
fn a_restart_of_either_side_heals_an_active_session() {
    restarts_heal(ACTIVE);
}

#[test]
fn a_routed_tunnel_pushes_the_label_of_its_next_hop() {
    const BEYOND: &str = "192.0.2.99";
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::new(&lab, PASSIVE);
    // FRR gives a real label only to a route that leaves by an LDP interface.
    testbed.theirs.ip("address add 203.0.113.1/30 dev mpw1");
    testbed.theirs.ip(&format!("route add {BEYOND}/32 via 203.0.113.2"));
    let frr = testbed.frr("", "interface eth0\nexit\ninterface mpw1\nexit", None);
    let pseudowire =
        "name: acme, type: fr-dlci, port: fr, dlci: 102, in_label: 22, out_label: 23, status: false";
    let pe =
        Pe::start(&testbed.ours, &testbed.config("interfaces: [core]", &[pseudowire]).replace(FRR, BEYOND));
    pe.wait_reason("acme", "no_route");
    testbed.ours.ip(&format!("route add {BEYOND}/32 via 198.51.100.2"));
    pe.wait_up();

    let label = wait_for("FRR's label", || {
        let bindings = frr.ask(&["show mpls ldp binding"]);
        bindings.lines().find(|line| line.contains(BEYOND))?.split_whitespace().nth(3)?.parse::<u32>().ok()
    });
    assert_eq!(pe.show(&["tunnels"])[0]["labels"], json!([label]));
    let (wire, payload) = (PacketSocket::open(&testbed.theirs, "eth0"), pattern(1, 100));
    Customer::new(&testbed.ours, "127.0.0.1:10002", "127.0.0.1:10001").send(&fr_frame(102, &payload));
    let stack = [label << 12 | 255, 23 << 12 | 0x100 | 255, 0].map(u32::to_be_bytes);
    assert_eq!(
        wire.receive_where(|frame| frame[12..14] == [0x88, 0x47])[14..],
        [stack.as_flattened(), &payload].concat()
    );

    testbed.theirs.ip(&format!("route del {BEYOND}/32"));
    pe.wait_reason("acme", "no_tunnel_label");
}
