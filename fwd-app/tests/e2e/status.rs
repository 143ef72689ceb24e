//! Tests fault signalling between two customers across two PEs. Each fault must reach both customers, show
//! its reason, and clear when its cause ends.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::{Lab, Namespace, Pair, Pe, Router, Side, fr_frame, pattern, wait_until};

const BFD: &str = "bfd: { interval: 300ms, multiplier: 10 }";

struct Network {
    pes: [Pe; 2],
    routers: [Router; 2],
    core: Namespace,
}

impl Network {
    /// Starts two routers that are joined by DLCI 102, with more keys for each side's pseudowire.
    fn start(lab: &Lab, keys: [&str; 2]) -> Self {
        let (sides, core) = Side::bridged(lab, 1600);
        let port = format!("link: frame-relay, lmi: {{ t392: 3s }}, {}", Pair::UDP);
        let Pair { pes, customers } = Pair::with(&sides, |side| {
            let keys = keys[usize::from(side.number) - 1];
            side.config(&port, &format!("type: fr-dlci, dlci: 102, mtu: 1500, {keys}"))
        });
        let network = Self { pes, routers: customers.map(Router::start), core };
        network.wait_active();
        network
    }

    #[track_caller]
    fn wait_reasons(&self, reasons: [&str; 2]) {
        self.pes.iter().zip(reasons).for_each(|(pe, reason)| pe.wait_reason("pw", reason));
    }

    #[track_caller]
    fn wait_active(&self) {
        self.wait_reasons(["up", "up"]);
        self.routers.iter().for_each(|router| router.wait_active(true));
    }

    #[track_caller]
    fn wait_inactive(&self) {
        self.routers.iter().for_each(|router| router.wait_active(false));
    }

    #[track_caller]
    fn wait_healed(&self) {
        self.wait_active();
        let [a, b] = &self.routers;
        a.reach(b, &fr_frame(102, b"there"));
        b.reach(a, &fr_frame(102, b"back"));
    }

    /// Checks that the first PE lets nothing more into the core.
    #[track_caller]
    fn assert_first_sends_nothing(&self) {
        let counts = || {
            let metrics = self.pes[0].metrics();
            (metrics.forwarded("encap"), metrics.drops("pw_down"))
        };
        let drop_one = || {
            let before = counts().1;
            wait_until("a frame is dropped", || {
                self.routers[0].send(&fr_frame(102, b"stopped"));
                counts().1 > before
            });
            counts().0
        };
        assert_eq!(drop_one(), drop_one());
    }

    /// Makes the core lose every other frame on its way to the second PE, until that has halted.
    fn congest(&self) {
        self.core.ip("link set to2 mtu 500");
        wait_until("a halt", || {
            for len in [1000, 100].repeat(5) {
                self.routers[0].send(&fr_frame(102, &pattern(1, len)));
            }
            self.pes[1].metrics().sum("pwfwd_pw_halts_total", &[]) == 1
        });
        self.core.ip("link set to2 mtu 1600");
    }
}

#[test]
fn a_silent_customer_turns_the_far_pvc_inactive() {
    let Some(lab) = Lab::new() else { return };
    let network = Network::start(&lab, ["", ""]);
    let [near, far] = &network.pes;
    network.routers[1].set_silent(true);
    network.wait_reasons(["far_circuit_down", "lmi_down"]);
    network.routers[0].wait_active(false);
    network.assert_first_sends_nothing();

    let shown = &near.show(&["pseudowires", "pw"])[0];
    assert_eq!((&shown["local_status"], &shown["remote_status"]), (&json!(0), &json!(2)), "no echo");
    assert_eq!(far.show(&["lmi", "--down"])[0]["port"], "ce");
    far.wait_metric("pwfwd_lmi_up", &[], 0);
    assert!(far.metrics().sum("pwfwd_lmi_errors_total", &[("kind", "timeouts")]) >= 3);
    near.wait_metric("pwfwd_pw_up", &[], 0);
    wait_until("a log line", || near.log().contains("the far PE reports an attachment circuit fault"));

    network.routers[1].set_silent(false);
    network.wait_healed();
    far.wait_metric("pwfwd_lmi_up", &[], 1);
    assert!(near.metrics().sum("pwfwd_pw_state_changes_total", &[]) >= 2);
}

#[test]
fn a_cut_core_turns_both_pvcs_inactive() {
    let Some(lab) = Lab::new() else { return };
    let network = Network::start(&lab, [BFD, BFD]);
    let faults = [
        ("to2 nomaster", ["bfd_timeout", "bfd_timeout"], "to2 master bridge0"),
        ("to1 down", ["tunnel_down", "bfd_timeout"], "to1 up"),
    ];
    for (cut, reasons, repair) in faults {
        network.core.ip(&format!("link set {cut}"));
        network.wait_reasons(reasons);
        network.wait_inactive();
        network.pes.iter().for_each(|pe| pe.wait_metric("pwfwd_pw_bfd_up", &[], 0));
        network.core.ip(&format!("link set {repair}"));
        network.wait_healed();
    }
    network.pes[0].wait_metric("pwfwd_pw_bfd_up", &[], 1);
    assert!(network.pes[0].metrics().sum("pwfwd_pw_bfd_failures_total", &[]) >= 2);
}

#[test]
fn a_killed_pe_turns_the_far_pvc_inactive() {
    let Some(lab) = Lab::new() else { return };
    let mut network = Network::start(&lab, [BFD, BFD]);
    network.pes[1].stop(Signal::SIGKILL);
    network.pes[0].wait_reason("pw", "bfd_timeout");
    network.routers[0].wait_active(false);
    network.pes[1].start_again();
    network.wait_healed();
}

#[test]
fn a_halt_stops_the_far_pe_until_a_restart() {
    let Some(lab) = Lab::new() else { return };
    let network = Network::start(&lab, ["sequencing: true, congestion: { halt_loss: 10% }"; 2]);
    network.congest();
    network.wait_reasons(["far_receive_fault", "congestion_halt"]);
    network.wait_inactive();
    network.assert_first_sends_nothing();

    let [far, halted] = &network.pes;
    assert!(far.ask(&["restart", "pw"]).success().contains("no halt or sequence fault to lift; it is down"));
    assert_eq!(halted.ask(&["restart", "pw"]).success(), "pw: lifted the congestion halt; it is up\n");
    assert_eq!(halted.metrics().sum("pwfwd_pw_halted", &[]), 0);
    network.wait_healed();
}

#[test]
fn a_halt_with_restart_after_lifts_by_itself() {
    let Some(lab) = Lab::new() else { return };
    let network =
        Network::start(&lab, ["sequencing: true, congestion: { halt_loss: 10%, restart_after: 1s }"; 2]);
    network.congest();
    wait_until("the far PE has been told", || network.pes[0].log().contains("far_receive_fault"));
    network.wait_healed();
}

#[test]
fn a_sequence_fault_holds_until_a_restart_and_can_come_again() {
    let Some(lab) = Lab::new() else { return };
    let network = Network::start(&lab, ["sequencing: true", "unexpected_sequence: fault"]);
    for _ in 0..2 {
        network.routers[0].send(&fr_frame(102, b"numbered"));
        network.wait_reasons(["far_receive_fault", "sequence_fault"]);
        network.wait_inactive();
        assert!(network.pes[1].ask(&["restart", "pw"]).success().contains("lifted the sequence fault"));
        network.wait_active();
        network.routers[1].reach(&network.routers[0], &fr_frame(102, b"not numbered"));
    }
}

#[test]
fn an_atm_customer_gets_ais_while_the_far_pe_is_dead() {
    let Some(lab) = Lab::new() else { return };
    let mut pair = Pair::start(&lab, 1600, "link: atm", &format!("type: atm-cell, vpi: 1, vci: 32, {BFD}"));
    let customer = &pair.customers[0];
    // The AIS cells from before BFD first came up are discarded.
    customer.0.set_nonblocking(true).unwrap();
    while customer.0.recv(&mut [0; 53]).is_ok() {}
    customer.0.set_nonblocking(false).unwrap();

    pair.pes[1].stop(Signal::SIGKILL);
    pair.pes[0].wait_reason("pw", "bfd_timeout");
    for cell in [(); 2].map(|()| customer.receive()) {
        // The header has VPI 1, VCI 32 and PTI 101 (I.361). The payload is an AIS (I.610).
        assert_eq!((cell.len(), &cell[..4]), (53, &[0x00, 0x10, 0x02, 0x0a][..]));
        assert_eq!((cell[5], &cell[6..51]), (0x10, &[0x6a; 45][..]));
    }
}
