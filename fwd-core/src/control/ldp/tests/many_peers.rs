//! The work that one input causes must not grow with the number of peers. Work is counted as visits to peers,
//! and as the connections, tunnels and reports that the caller is told to look at.

use std::collections::BTreeMap;

use super::scripted::*;
use super::*;
use crate::control::ldp::{Action, Event, Speaker, TunnelLabel};
use crate::wire::ldp::LabelVerb::{Mapping, Withdraw};
use crate::wire::ldp::{Fec, Hello, Message};

const NEXT_HOP: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);

fn far(index: usize) -> Ipv4Addr {
    Ipv4Addr::from(0xc612_0000 + index as u32)
}

fn prefix_mapping(index: usize, label: u32) -> Message {
    label_message(Mapping, Fec::Prefix(far(index).into()), Some(label))
}

fn send_targeted_hello(pe: &mut Scripted, peer: Ipv4Addr) {
    let hello = Message::Hello(Hello { targeted: true, ..link_hello(peer) });
    pe.speaker.handle_datagram(pe.now, peer, None, &pdus(peer, [hello]));
}

/// Opens a targeted session with `peer`, which the test plays from then on.
fn switch_to_targeted(pe: &mut Scripted, peer: Ipv4Addr) {
    send_targeted_hello(pe, peer);
    (pe.peer, pe.connection) = (peer, pe.speaker.handle_accepted(pe.now, peer));
    pe.send([Message::Initialization(proposal()), Message::KeepAlive]);
}

/// Returns a speaker that has a session, a pseudowire and a tunnel for each of `count` far peers. The test
/// plays `HIGH`, which is the next hop of all the tunnels.
fn with_peers(count: usize) -> Scripted {
    let mut pe = Scripted::with(&[]);
    for index in 0..count {
        pe.speaker.set_pseudowire(pe.now, index, ethernet(far(index), 1)).unwrap();
        pe.speaker.set_tunnel_next_hop(far(index), Some(NEXT_HOP));
        switch_to_targeted(&mut pe, far(index));
    }
    pe.switch_to(HIGH);
    pe.send([Message::Address(vec![NEXT_HOP])]);
    pe.send((0..count).map(|index| prefix_mapping(index, 1000 + index as u32)));
    take_work(&mut pe);
    pe
}

/// Returns each tunnel that the speaker says has changed, with its label.
fn changed_tunnels(pe: &mut Scripted) -> Vec<(Ipv4Addr, Option<TunnelLabel>)> {
    let events = Vec::from_iter(std::iter::from_fn(|| pe.speaker.poll_event()));
    let changed = pe.speaker.take_changed_tunnels();
    let changed = Vec::from_iter(changed.map(|to| (to, pe.speaker.tunnel_label(to, NEXT_HOP))));
    assert!(changed.is_empty() || events.contains(&Event::TunnelLabels));
    changed
}

/// Does what a caller does after an input. Returns the numbers of ready connections, changed tunnels, changed
/// reports and visits to peers.
fn take_work(pe: &mut Scripted) -> [usize; 4] {
    pe.speaker.handle_timeout(pe.now);
    assert!(pe.speaker.deadline() > Some(pe.now));
    let mut connections = 0;
    while let Some(connection) = pe.speaker.poll_ready_connection() {
        connections += 1;
        while pe.speaker.poll_transmit(connection).is_some() {}
    }
    let (tunnels, reports) = (changed_tunnels(pe).len(), pe.speaker.take_changed_peers(pe.now).len());
    [connections, tunnels, reports, pe.speaker.take_peer_visits()]
}

#[test]
fn an_input_about_one_peer_costs_the_same_among_ten_as_among_a_thousand() {
    let inputs: [fn(&mut Scripted); 9] = [
        |_| {},
        |pe| send_targeted_hello(pe, far(1)),
        |pe| pe.hello(far(5000), link_hello(far(5000))),
        |pe| _ = pe.send([Message::KeepAlive]),
        |pe| _ = pe.send([prefix_mapping(2, 99)]),
        |pe| pe.speaker.set_local_status(pe.now, 3, PwStatus(1)),
        |pe| pe.speaker.remove_pseudowire(pe.now, 4),
        |pe| switch_to_targeted(pe, far(5)),
        |pe| pe.speaker.set_addresses([]),
    ];
    let [mut few, mut many] = [10, 1000].map(with_peers);
    for (index, input) in inputs.into_iter().enumerate() {
        let [among_few, among_many] = [&mut few, &mut many].map(|pe| {
            input(pe);
            take_work(pe)
        });
        assert_eq!(among_few, among_many, "input {index}");
    }
}

#[test]
fn a_connection_is_ready_when_it_has_something_to_send_and_not_afterwards() {
    let mut pe = with_peers(3);
    switch_to_targeted(&mut pe, far(1));
    take_work(&mut pe);
    pe.speaker.restart_pseudowire(pe.now, 1);
    assert_eq!(pe.speaker.poll_ready_connection(), Some(pe.connection));
    assert_ne!(pe.take_sent(), []);
    assert_eq!(pe.speaker.poll_ready_connection(), None);
}

#[test]
fn only_the_tunnels_that_a_message_concerns_are_changed() {
    let mut pe = with_peers(3);
    let label = |label| Some(TunnelLabel::Label(label));
    let unlabelled = |indices: &[usize]| Vec::from_iter(indices.iter().map(|&index| (far(index), None)));
    pe.speaker.set_tunnel_next_hop(far(2), None);
    for (message, changed) in [
        (prefix_mapping(0, 1000), vec![]),
        (prefix_mapping(2, 77), vec![]),
        (Message::Address(vec![far(9)]), vec![]),
        (prefix_mapping(0, 99), vec![(far(0), label(99))]),
        (Message::AddressWithdraw(vec![NEXT_HOP]), unlabelled(&[0, 1])),
        (Message::Address(vec![NEXT_HOP]), vec![(far(0), label(99)), (far(1), label(1001))]),
        (label_message(Withdraw, Fec::Wildcard, Some(1001)), unlabelled(&[1])),
    ] {
        pe.send([message.clone()]);
        assert_eq!(changed_tunnels(&mut pe), changed, "{message:?}");
    }
    pe.speaker.handle_closed(pe.now, pe.connection, "closed");
    assert_eq!(changed_tunnels(&mut pe), unlabelled(&[0, 1]));
}

#[test]
fn a_far_peer_with_the_next_hop_s_address_counts_only_while_it_is_on_a_link() {
    let mut pe = with_peers(1);
    switch_to_targeted(&mut pe, far(0));
    pe.send([Message::Address(vec![NEXT_HOP]), prefix_mapping(0, 99)]);
    assert_eq!(changed_tunnels(&mut pe), []);
    pe.hello(far(0), Hello { hold_time: 3, ..link_hello(far(0)) });
    assert_eq!(changed_tunnels(&mut pe), [(far(0), Some(TunnelLabel::Label(99)))]);
    pe.speaker.handle_timeout(secs(3));
    assert_eq!(changed_tunnels(&mut pe), [(far(0), Some(TunnelLabel::Label(1000)))]);
}

#[test]
fn the_changed_reports_add_up_to_the_whole_report() {
    let (mut pe, mut copy) = (Scripted::with(&[1]), BTreeMap::new());
    pe.switch_to(far(0));
    for second in 0..50 {
        pe.now = secs(second);
        pe.take_sent();
        for (id, report) in pe.speaker.take_changed_peers(secs(0)) {
            copy.remove(&id);
            copy.extend(report.map(|report| (id, report)));
        }
        assert_eq!(Vec::from_iter(copy.values().cloned()), pe.speaker.peers(secs(0)), "at {second} s");
    }
    assert!(copy.keys().eq([&HIGH]));
}

#[test]
fn the_hellos_to_ten_thousand_peers_are_spread_over_the_interval() {
    let mut speaker = Speaker::new(LOW, 0);
    speaker.configure(secs(0), Settings { targeted: (0..10_000).map(far).collect(), ..Settings::default() });
    let mut bursts = Vec::new();
    while let Some(now) = speaker.deadline().filter(|&due| due < secs(10)) {
        speaker.handle_timeout(now);
        bursts.push(std::iter::from_fn(|| speaker.poll_action()).count());
    }
    assert_eq!((bursts.iter().sum(), bursts.iter().max()), (20_000, Some(&32)));
}

#[test]
fn timers_that_expire_together_can_be_run_a_few_at_a_time() {
    let mut pe = with_peers(99);
    let (now, mut closed) = (secs(30), Vec::new());
    while pe.speaker.deadline().is_some_and(|due| due <= now) {
        pe.speaker.handle_some_timeouts(now, 25);
        let actions = std::iter::from_fn(|| pe.speaker.poll_action());
        closed.push(actions.filter(|action| matches!(action, Action::Close { .. })).count());
    }
    assert_eq!(closed, [25; 4]);
}
