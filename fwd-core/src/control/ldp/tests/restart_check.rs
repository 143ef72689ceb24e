//! The check of a session whose peer's hellos have a new configuration sequence number.

use super::pair::Pair;
use super::scripted::*;
use super::*;
use crate::control::ldp::{Action, SessionState};
use crate::wire::ldp::{Hello, Message};

/// Returns a speaker with an operational session, two seconds after a hello with the number 1.
fn with_session() -> Scripted {
    let mut pe = Scripted::without_hello();
    pe.hello(HIGH, Hello { configuration_sequence: Some(1), ..link_hello(HIGH) });
    pe.send([Message::Initialization(proposal()), Message::KeepAlive]);
    pe.now = secs(2);
    pe
}

/// Returns how many hellos and KeepAlives the speaker sends at present.
fn count_sent(pe: &mut Scripted) -> [usize; 2] {
    pe.speaker.handle_timeout(pe.now);
    let actions = std::iter::from_fn(|| pe.speaker.poll_action());
    let hellos = actions.filter(|action| matches!(action, Action::SendHello { .. })).count();
    [hellos, pe.take_sent().iter().filter(|&message| *message == Message::KeepAlive).count()]
}

fn answer_to(pe: &mut Scripted, sequence: u32) -> [usize; 2] {
    pe.hello(HIGH, Hello { configuration_sequence: Some(sequence), ..link_hello(HIGH) });
    count_sent(pe)
}

#[test]
fn a_new_number_gets_a_hello_and_a_keepalive_at_once() {
    let mut pe = with_session();
    assert_eq!(answer_to(&mut pe, 1), [0, 0]);
    assert_eq!(answer_to(&mut pe, 2), [1, 1]);
    assert_eq!(pe.speaker.peers(pe.now)[0].state, SessionState::Operational);
}

#[test]
fn further_numbers_within_a_second_get_one_check_at_its_end() {
    let mut pe = with_session();
    answer_to(&mut pe, 2);
    for sequence in 3..100 {
        pe.now += Duration::from_millis(10);
        assert_eq!(answer_to(&mut pe, sequence), [0, 0]);
    }
    assert_eq!(pe.speaker.deadline(), Some(secs(3)));
    for (second, sent) in [(3, [1, 1]), (4, [0, 0])] {
        pe.now = secs(second);
        assert_eq!(count_sent(&mut pe), sent);
    }
}

#[test]
fn a_session_that_is_not_yet_operational_gets_no_keepalive() {
    let mut pe = Scripted::connected();
    pe.take_sent();
    assert_eq!(answer_to(&mut pe, 2), [1, 0]);
}

#[test]
fn a_peer_that_was_only_reconfigured_keeps_its_session_and_labels() {
    for end in 0..2 {
        let mut pair = Pair::with(|_, _| {});
        let before = pair.bound(0);
        pair.ends[end].configure(pair.now, on_link());
        pair.run(60);
        assert_eq!((pair.bound(0), pair.report(1 - end).uptime), (before, Some(secs(60))));
    }
}
