//! Multi-segment pseudowires across three and four speakers.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::chain::{Chain, router_id};
use super::pseudowires::{PREFERENCES, all_preference_pairs, outcome};
use super::*;
use crate::control::ldp::ControlWord::{NotWanted, Preferred, Required};
use crate::control::ldp::binding::LastSegment;
use crate::control::ldp::{PwBinding, Vccv};
use crate::pw_settings::Stitch;

/// Returns, for each direction, whether its sender and its receiver have restarted their sequence numbers.
fn restarts(before: [PwBinding; 2], after: [PwBinding; 2]) -> [[bool; 2]; 2] {
    [(0, 1), (1, 0)].map(|(sender, receiver)| {
        [
            before[sender].out_generation != after[sender].out_generation,
            before[receiver].in_label != after[receiver].in_label,
        ]
    })
}

#[test]
fn the_segments_bind_in_whatever_order_they_are_configured() {
    let orders = (0..256).map(|code| [0, 2, 4, 6].map(|shift| code >> shift & 3));
    for order in orders.filter(|order| (0..4).all(|index| order.contains(&index))) {
        let mut chain = Chain::unconfigured(3);
        for (pe, slot) in order.map(|index| chain.slots()[index]) {
            assert!(chain.states.values().all(|state| state.binding.is_err()), "{order:?}");
            chain.set(pe, slot, |_| {});
            chain.run(0);
        }
        assert!(chain.bound()[0].control_word);
    }
}

#[test]
fn each_segment_says_what_it_is_waiting_for() {
    let mut chain = Chain::unconfigured(3);
    let mut add = |pe, slot| {
        chain.set(pe, slot, |_| {});
        chain.run(0);
        Vec::from_iter((0..2).filter_map(|slot| chain.states.get(&(1, slot))).map(reason))
    };
    assert_eq!(add(1, 0), ["no label from 192.0.2.1"]);
    assert_eq!(add(0, 0), ["waiting for the other segment to be configured"]);
    assert_eq!(
        add(1, 1),
        ["waiting for the other segment: no label from 192.0.2.3", "no label from 192.0.2.3"]
    );
}

#[test]
fn the_terminating_pes_agree_on_options_that_the_switching_pes_lack() {
    let chain = Chain::with(4, |pe, pw| {
        if pw.stitch.is_none() {
            (pw.fragmentation, pw.flow_label, pw.max_cells) = (true, true, Some(10 + pe as u16));
            pw.vccv = Some(Vccv { control_channels: 0x03, verifications: 0x12 });
        }
    });
    for (binding, cells) in chain.bound().into_iter().zip([13, 10]) {
        assert!(binding.may_send_fragments && binding.send_flow_label && binding.receive_flow_label);
        assert_eq!(binding.peer_max_cells, Some(cells));
        // The router alert channel, 0x02, does not cross a switching PE.
        assert_eq!(binding.vccv, Some(Vccv { control_channels: 0x01, verifications: 0x12 }));
    }
}

#[test]
fn each_terminating_pe_learns_the_last_segment() {
    let last = |switching_pe, terminating_pe, pw_id| LastSegment::Signalled {
        switching_pe: router_id(switching_pe),
        terminating_pe: router_id(terminating_pe),
        pw_id,
    };
    for (length, expected) in [
        (2, [LastSegment::Own; 2]),
        (3, [last(1, 2, 101), last(1, 0, 100)]),
        (4, [last(2, 3, 102), last(1, 0, 100)]),
    ] {
        assert_eq!(Chain::with(length, |_, _| {}).bound().map(|binding| binding.last_segment), expected);
    }
}

#[test]
fn the_control_word_is_negotiated_end_to_end_and_again_after_a_change() {
    for (length, before) in
        [3, 4].into_iter().flat_map(|length| all_preference_pairs().map(move |two| (length, two)))
    {
        let check = |chain: &Chain, preferences| match outcome(preferences) {
            Some(used) => assert_eq!(chain.bound()[0].control_word, used, "{before:?} {preferences:?}"),
            None => assert!(
                chain.reasons().iter().all(|why| why.contains("C-bit") || why.contains("control word"))
            ),
        };
        for changed in PREFERENCES {
            let mut chain = Chain::with(length, |pe, pw| {
                if pw.stitch.is_none() {
                    pw.control_word = before[pe.min(1)];
                }
            });
            check(&chain, before);
            chain.set(0, 0, |pw| pw.control_word = changed);
            chain.run(0);
            check(&chain, [changed, before[1]]);
        }
    }
}

#[test]
fn a_connection_without_the_control_word_turns_it_off_or_stays_down_quietly() {
    let with = |first| Chain::with(3, |pe, pw| pw.control_word = [first, NotWanted, Preferred][pe]);
    assert!(!with(Preferred).bound()[0].control_word);

    let mut chain = with(Required);
    let sent = |chain: &Chain| chain.pes[2].peers(chain.now)[0].messages_sent;
    let before = sent(&chain);
    chain.run(60);
    assert_eq!(sent(&chain) - before, 6, "only keepalives are sent");
    assert_eq!(
        chain.reasons(),
        [
            "control word required here, off at 192.0.2.2",
            "192.0.2.1 released our label: illegal C-bit",
            "waiting for the other segment: 192.0.2.1 released our label: illegal C-bit",
            "192.0.2.2 released our label",
        ]
    );
}

#[test]
fn a_mismatch_between_the_terminating_pes_shows_at_every_pe() {
    let mut chain = Chain::with(3, |pe, pw| pw.mtu = [Some(1500), None, Some(9000)][pe]);
    assert_eq!(
        chain.reasons(),
        [
            "MTU 1500 here, 9000 at 192.0.2.2",
            "MTU 1500 at 192.0.2.1, 9000 at 192.0.2.3",
            "MTU 9000 at 192.0.2.3, 1500 at 192.0.2.1",
            "MTU 9000 here, 1500 at 192.0.2.2",
        ]
    );
    chain.set(2, 0, |pw| pw.fr_header_length = Some(4));
    chain.run(0);
    assert_eq!(reason(&chain.states[&(1, 0)]), "Frame Relay header length 2 at 192.0.2.1, 4 at 192.0.2.3");
    chain.set(2, 0, |_| {});
    chain.run(0);
    chain.bound();
}

#[test]
fn both_terminating_pes_restart_their_sequence_numbers_together() {
    fn remove_and_add(chain: &mut Chain, pe: usize, slot: usize) {
        chain.pes[pe].remove_pseudowire(chain.now, slot);
        chain.run(0);
        assert!([0, 3].iter().all(|&end| end == pe || chain.states[&(end, 0)].binding.is_err()));
        chain.set(pe, slot, |pw| pw.sequencing = pw.stitch.is_none());
    }
    let changes: [fn(&mut Chain); 8] = [
        |chain| chain.pes[0].restart_pseudowire(chain.now, 0),
        |chain| chain.pes[1].restart_pseudowire(chain.now, 1),
        |chain| [0, 3].into_iter().for_each(|pe| chain.pes[pe].restart_pseudowire(chain.now, 0)),
        |chain| chain.reset_session(0),
        |chain| chain.reset_session(1),
        |chain| remove_and_add(chain, 1, 0),
        |chain| remove_and_add(chain, 1, 1),
        |chain| (0..2).for_each(|slot| chain.set(2, slot, |pw| pw.description = Some("new".into()))),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let mut chain = Chain::with(4, |_, pw| pw.sequencing = pw.stitch.is_none());
        let before = chain.bound();
        change(&mut chain);
        chain.run(1);
        assert_eq!(restarts(before, chain.bound()), [[true; 2]; 2], "change {index}");
    }
}

#[test]
fn a_label_that_becomes_static_at_the_switching_pe_restarts_one_direction() {
    let mut chain = Chain::with(3, |_, _| {});
    let before = chain.bound();
    let static_labels = [before[0].out_label].into();
    chain.pes[1].configure(chain.now, Settings { static_labels, ..Settings::default() });
    chain.run(0);
    assert_eq!(restarts(before, chain.bound()), [[true; 2], [false; 2]]);
}

#[test]
fn a_fault_crosses_the_switching_pes_and_leaves_the_labels_alone() {
    let mut chain = Chain::with(4, |_, _| {});
    let before = chain.bound();
    for word in [0x06, 0x20, 0] {
        chain.pes[3].set_local_status(chain.now, 0, PwStatus(word));
        chain.run(0);
        assert_eq!([0, 3].map(|pe| chain.states[&(pe, 0)].remote_status.0), [word, 0]);
        assert_eq!(chain.bound(), before);
    }
}

#[test]
fn a_segment_that_changes_its_role_is_signalled_afresh() {
    let mut chain = Chain::with(3, |_, _| {});
    for (stitch, last_segment) in [(Some(Stitch::Static), LastSegment::Unknown), (None, LastSegment::Own)] {
        chain.set(1, 0, |pw| (pw.stitch, pw.mtu) = (stitch, Some(1500)));
        chain.run(0);
        assert_eq!(chain.states[&(0, 0)].binding.unwrap().last_segment, last_segment);
        assert_eq!(reason(&chain.states[&(2, 0)]), "192.0.2.2 withdrew its label");
    }
    chain.set(1, 0, |_| {});
    chain.run(0);
    chain.bound();
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(500) })]

    /// Each PE's messages are delivered only now and then, so they cross in flight.
    #[test]
    fn any_changes_end_in_agreement_between_the_terminating_pes(
        length in 3..5usize,
        steps in prop::collection::vec((any::<prop::sample::Index>(), 0..14usize), 0..40),
    ) {
        let mut chain = Chain::with(length, |_, pw| pw.sequencing = pw.stitch.is_none());
        let (before, slots, ends) = (chain.bound(), chain.slots(), [0, length - 1]);
        let (mut preferences, mut status, mut was_removed) = ([Preferred; 2], [PwStatus(0); 2], false);
        let add = |chain: &mut Chain, (pe, slot): (usize, usize), preferences: [_; 2]| {
            chain.set(pe, slot, |pw| {
                if pw.stitch.is_none() {
                    (pw.control_word, pw.sequencing) = (preferences[pe.min(1)], true);
                }
            });
        };
        for (at, step) in steps {
            let (pe, slot) = *at.get(&slots);
            match step {
                0..3 => {
                    if ends.contains(&pe) {
                        preferences[pe.min(1)] = PREFERENCES[step];
                    }
                    add(&mut chain, (pe, slot), preferences);
                }
                3 => {
                    was_removed |= ends.contains(&pe);
                    chain.pes[pe].remove_pseudowire(chain.now, slot);
                }
                4 => chain.pes[pe].restart_pseudowire(chain.now, slot),
                5 if ends.contains(&pe) => {
                    status[pe.min(1)].0 ^= 1;
                    chain.pes[pe].set_local_status(chain.now, 0, status[pe.min(1)]);
                }
                6 => chain.reset_session(at.index(length - 1)),
                _ => _ = chain.step(pe),
            }
        }
        slots.iter().for_each(|&at| add(&mut chain, at, preferences));
        (0..2).for_each(|end| chain.pes[ends[end]].set_local_status(chain.now, 0, status[end]));
        chain.run(60);
        if let Some(used) = outcome(preferences) {
            let after = chain.bound();
            // Two ends that only prefer the control word may have agreed to do without it along the way.
            prop_assert!(preferences == [Preferred; 2] || after[0].control_word == used);
            prop_assert_eq!([1, 0].map(|end| chain.states[&(ends[end], 0)].remote_status), status);
            // A pseudowire that is added again counts its generations from the start.
            prop_assert!(was_removed || restarts(before, after).iter().all(|[tx, rx]| tx == rx));
        } else {
            prop_assert!(slots.iter().all(|at| chain.states[at].binding.is_err()));
        }
    }
}
