//! Discovery and sessions between two speakers.

use super::pair::Pair;
use super::*;
use crate::control::ldp::{HelloPath, Role, SessionState, TunnelLabel};

#[test]
fn a_link_session_comes_up_at_once_and_stays_up() {
    let mut pair = Pair::on_link();
    pair.run(3600);
    for (end, role) in [(0, Role::Passive), (1, Role::Active)] {
        let report = pair.report(end);
        assert_eq!((report.state, report.role), (SessionState::Operational, Some(role)));
        assert_eq!((report.uptime, report.sessions_established), (Some(secs(3600)), 1));
        assert_eq!((report.adjacencies, report.last_error), (vec![HelloPath::Link(LINK)], None));
        // Each end sends an initialization, a keepalive, an address and a mapping, and then a keepalive every
        // 10 s.
        assert_eq!((report.messages_sent, report.messages_received), (364, 364));
    }
}

#[test]
fn targeted_sessions_need_both_ends_configured() {
    let mut pair = Pair::new();
    pair.set(0, |_| {});
    pair.run(12);
    assert_eq!((pair.report(0).state, pair.ends[1].peers(pair.now)), (SessionState::NoHello, vec![]));
    assert_eq!(pair.ends[1].ignored_hellos(), 3);
    assert_eq!(reason(&pair.states[0][&0]), "no LDP session with 192.0.2.2");

    pair.ends[1].configure(pair.now, Settings { targeted: [LOW].into(), ..Settings::default() });
    pair.run(0);
    assert_eq!(reason(&pair.states[0][&0]), "no label from 192.0.2.2");

    pair.ends[0].remove_pseudowire(pair.now, 0);
    pair.run(0);
    assert_eq!(pair.ends[0].peers(pair.now), []);
    assert_eq!(pair.report(1).last_error.unwrap(), "received: shutdown");
}

#[test]
fn a_session_outlives_one_of_its_adjacencies() {
    let mut pair = Pair::on_link();
    (0..2).for_each(|end| pair.set(end, |_| {}));
    pair.run(1);
    pair.ends[0].configure(pair.now, Settings::default());
    pair.run(100);
    let report = pair.report(1);
    assert_eq!((report.adjacencies, report.uptime), (vec![HelloPath::Targeted(LOW)], Some(secs(101))));
}

#[test]
fn silence_ends_a_session_and_it_heals_with_new_labels() {
    let mut pair = Pair::with(|_, _| {});
    let before = pair.bound(0);
    pair.cut = true;
    pair.run(29);
    assert_eq!(pair.bound(0), before);
    pair.run(1);
    assert_eq!(pair.reasons(), ["no LDP session with 192.0.2.2", "no LDP session with 192.0.2.1"]);
    assert_eq!(pair.report(0).last_error.unwrap(), "sent: keepalive timer expired");
    pair.run(100);
    assert_eq!(pair.report(1).state, SessionState::NoHello);
    pair.cut = false;
    pair.run(5);
    let after = pair.bound(0);
    assert!(after[0].in_label != before[0].in_label && after[1].in_label != before[1].in_label);
}

#[test]
fn a_link_peer_is_forgotten_when_its_hellos_stop() {
    let mut pair = Pair::on_link();
    pair.cut = true;
    pair.run(14);
    assert_eq!(pair.report(0).state, SessionState::Operational);
    pair.run(1);
    assert_eq!(pair.ends[0].peers(pair.now), []);
}

#[test]
fn a_crash_of_either_end_heals_in_a_second() {
    for end in 0..2 {
        let mut pair = Pair::with(|_, _| {});
        let before = pair.bound(0);
        pair.crash(end);
        pair.set(end, |_| {});
        pair.run(1);
        assert_ne!(pair.bound(0)[end].in_label, before[end].in_label);
        assert_eq!(pair.report(1 - end).sessions_established, 2);
    }
}

#[test]
fn a_clean_restart_of_either_end_heals_in_a_second() {
    for end in 0..2 {
        let mut pair = Pair::with(|_, _| {});
        pair.ends[end].shut_down(pair.now);
        pair.step(end);
        assert_eq!(pair.report(1 - end).last_error.unwrap(), "received: shutdown");
        pair.crash(end);
        pair.set(end, |_| {});
        pair.run(1);
        pair.bound(0);
    }
}

#[test]
fn a_tunnel_to_a_neighbour_has_implicit_null_by_any_of_its_addresses() {
    let next_hop = Ipv4Addr::new(198, 51, 100, 1);
    let mut pair = Pair::on_link();
    for (addresses, label) in [(vec![next_hop], Some(TunnelLabel::ImplicitNull)), (vec![], None)] {
        pair.ends[1].set_addresses(addresses);
        pair.run(0);
        assert_eq!(pair.ends[0].tunnel_label(HIGH, next_hop), label);
    }
}
