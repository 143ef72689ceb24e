//! Tests of the calls that reach an OAM while a reload is under way, or just after it.

use super::*;
use crate::control::oam::PreparedReload;
use crate::control::{ControlError, PingError, PwStatus, Routing, Signalling};
use crate::reload::{Capacity, Diff, ReloadPlan};

const NOW: Duration = Duration::ZERO;

/// Returns a PE with a routed tunnel and one core port. With `has_more`, it has a second core port, a tunnel
/// on that, two customer ports, and a cross-connect of each kind. All of those have higher ids.
fn model(has_more: bool) -> Model {
    let more = |text| if has_more { text } else { "" };
    let ports =
        more("{name: c1, mtu: 9500, role: core}, {name: fr, link: frame-relay}, {name: atm, link: atm}");
    let tunnels = more("{name: t, port: c1, next_hop_mac: '02:00:00:00:00:02'}");
    let cross_connects = more(
        "pseudowires: [{name: p, type: fr-dlci, port: fr, dlci: 16, tunnel: t, in_label: 16, out_label: 16, \
                        bfd: {}}]\n\
         connections:\n\
         - {name: l, a: {port: atm, vpi: 1}, b: {port: atm, vpi: 2}}\n\
         - {name: s, type: hdlc, a: {tunnel: t, in_label: 17, out_label: 17}, b: {tunnel: routed, pw_id: 1}}",
    );
    model_of(&format!(
        "ldp: {{router_id: 192.0.2.1, interfaces: [c0]}}\n\
         ports: [{{name: c0, mtu: 9500, address: 198.51.100.1/24}}, {ports}]\n\
         tunnels: [{{name: routed, peer: 192.0.2.2}}, {tunnels}]\n\
         {cross_connects}"
    ))
}

/// Reloads `oam` so that only the routed tunnel and the first core port are left.
fn remove_nearly_everything(oam: &mut Oam) {
    let running = model(true);
    let plan = ReloadPlan::new(&running, model(false), Capacity::for_model(&running)).unwrap();
    plan.cross_connects.select(Diff::stops).for_each(|xc| oam.remove(xc));
    oam.reconfigure(&plan, &mut PreparedReload::new(&plan), NOW);
}

#[test]
fn calls_that_name_what_a_reload_has_removed_do_nothing() {
    let mut oam = Oam::new(&model(true), NOW, 1);
    // The reload comes while timers of every kind are running, and while walks are under way.
    oam.set_link(PortId::new(3), false, NOW);
    oam.receive_channel(pw(1), &status_message(1, 0, 1), NOW).unwrap();
    run_alone(&mut oam, NOW, MS);
    oam.set_link(PortId::new(1), false, NOW);
    remove_nearly_everything(&mut oam);

    let is_unexpected = |result| matches!(result, Err(ControlError::Unexpected(_)));
    // The last of these ids have never been in use.
    for index in 0..6 {
        let port = PortId::new(1 + index);
        oam.set_link(port, index % 2 == 0, NOW);
        assert!(is_unexpected(oam.receive_lmi(port, &[], NOW)));
        assert_eq!(oam.lmi(port, 0..1), None);

        oam.set_next_hop(tunnel(1 + index), false);
        oam.set_routing(tunnel(1 + index), Routing::NoRoute);

        assert!(is_unexpected(oam.receive_channel(pw(index), &status_message(600, 0, 1), NOW)));
        assert_eq!(oam.ping(pw(index), SECOND, NOW), Err(PingError::NoChannel));
        oam.set_congestion_halt(pw(index), true, NOW);
        oam.set_sequence_fault(pw(index), NOW);
        assert!(!oam.restart(pw(index), NOW));
        oam.set_signalling(pw(index), Signalling::Unbound("gone".into()), None, PwStatus(1), NOW);

        assert_eq!(oam.remove_with_final_status(xc(index)), 0);
        assert_eq!((reason(&oam, index), forwards(&oam, index)), (Some(Reason::Reloading), [false; 2]));
    }
    assert_eq!(run_alone(&mut oam, NOW, 9999 * SECOND), []);
    assert_eq!(oam.deadline(), None);
}

#[test]
fn a_tunnel_that_is_routed_through_a_removed_port_is_down_until_it_is_routed_again() {
    let mut oam = Oam::new(&model(true), NOW, 1);
    oam.set_next_hop(tunnel(0), true);
    oam.set_routing(tunnel(0), Routing::Through(1));
    remove_nearly_everything(&mut oam);
    assert_eq!(oam.tunnel_fault(tunnel(0)), Some(Reason::TunnelDown));
    oam.set_routing(tunnel(0), Routing::Through(0));
    assert_eq!(oam.tunnel_fault(tunnel(0)), None);
}
