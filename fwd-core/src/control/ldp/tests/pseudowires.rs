//! Pseudowires between two speakers.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::pair::{IDS, Pair};
use super::*;
use crate::control::ldp::ControlWord::{self, NotWanted, Preferred, Required};
use crate::control::ldp::{DuplicatePwId, Vccv};

pub(super) const PREFERENCES: [ControlWord; 3] = [Required, Preferred, NotWanted];

/// Returns whether the control word is used (RFC 8077 §7.1, §7.2), or `None` if the pseudowire stays down.
pub(super) fn outcome(preferences: [ControlWord; 2]) -> Option<bool> {
    let off = preferences.contains(&NotWanted);
    (!(off && preferences.contains(&Required))).then_some(!off)
}

#[track_caller]
fn assert_outcome(pair: &Pair, preferences: [ControlWord; 2]) {
    match outcome(preferences) {
        Some(used) => assert_eq!(pair.bound(0)[0].control_word, used, "{preferences:?}"),
        None => {
            let end = usize::from(preferences[1] == Required);
            let reasons = pair.reasons();
            assert_eq!(reasons[end], format!("control word required here, off at {}", IDS[1 - end]));
            assert_eq!(reasons[1 - end], format!("control word off here, on at {}", IDS[end]));
        }
    }
}

pub(super) fn all_preference_pairs() -> impl Iterator<Item = [ControlWord; 2]> {
    PREFERENCES.into_iter().flat_map(|low| PREFERENCES.map(|high| [low, high]))
}

#[test]
fn the_control_word_is_negotiated_whoever_is_configured_first() {
    for preferences in all_preference_pairs() {
        assert_outcome(&Pair::with(|end, pw| pw.control_word = preferences[end]), preferences);
        for order in [[0, 1], [1, 0]] {
            let mut pair = Pair::on_link();
            for end in order {
                pair.set(end, |pw| pw.control_word = preferences[end]);
                pair.run(0);
            }
            assert_outcome(&pair, preferences);
        }
    }
}

#[test]
fn a_changed_preference_is_negotiated_afresh() {
    for (before, changed) in
        all_preference_pairs().flat_map(|before| PREFERENCES.map(|changed| (before, changed)))
    {
        let mut pair = Pair::with(|end, pw| pw.control_word = before[end]);
        pair.set(0, |pw| pw.control_word = changed);
        pair.run(0);
        assert_outcome(&pair, [changed, before[1]]);
    }
}

#[test]
fn a_mismatch_gives_both_values_and_clears_when_corrected() {
    type Adjust = fn(usize, &mut PwSettings);
    let cases: [(Adjust, _); 3] = [
        (|end, pw| pw.mtu = Some([1600, 1500][end]), ["MTU 1600 here, 1500", "MTU 1500 here, 1600"]),
        (|end, pw| pw.pw_type = [0x19, 1][end], ["type 0x0019 here, 0x0001", "type 0x0001 here, 0x0019"]),
        (
            |end, pw| pw.fr_header_length = Some([4, 2][end]),
            ["Frame Relay header length 4 here, 2", "Frame Relay header length 2 here, 4"],
        ),
    ];
    for (adjust, words) in cases {
        let mut pair = Pair::with(adjust);
        assert_eq!(pair.reasons(), [0, 1].map(|end| format!("{} at {}", words[end], IDS[1 - end])));
        pair.set(0, |pw| adjust(1, pw));
        pair.run(0);
        pair.bound(0);
    }
}

#[test]
fn options_are_used_only_when_both_ends_have_them() {
    let everything = |end: usize, pw: &mut PwSettings| {
        pw.max_cells = Some([10, 20][end]);
        pw.vccv = Some(Vccv { control_channels: 0x09, verifications: [0x12, 0x03][end] });
        (pw.fragmentation, pw.flow_label) = (true, true);
    };
    let options = |pair: &Pair| {
        let low = pair.bound(0)[0];
        let flags = [low.may_send_fragments, low.send_flow_label, low.receive_flow_label];
        let vccv = low.vccv.map(|vccv| (vccv.control_channels, vccv.verifications));
        (low.peer_max_cells, vccv, flags)
    };
    let mut pair = Pair::with(everything);
    assert_eq!(options(&pair), (Some(20), Some((0x01, 0x02)), [true; 3]));

    pair.set(1, |_| {});
    pair.run(0);
    assert_eq!(options(&pair), (None, None, [false; 3]));

    pair.set(1, |pw| {
        everything(1, pw);
        pw.control_word = NotWanted;
    });
    pair.run(0);
    assert_eq!(options(&pair), (Some(20), Some((0x08, 0x02)), [false, true, true]));
}

#[test]
fn status_travels_without_touching_the_labels() {
    let mut pair = Pair::new();
    (0..2).for_each(|end| pair.set(end, |_| {}));
    pair.ends[0].set_local_status(pair.now, 0, PwStatus(1));
    pair.run(0);
    let before = pair.bound(0);
    assert_eq!(pair.states[1][&0].remote_status.to_string(), "not forwarding");
    for (word, words) in [(0x102, "attachment circuit receive fault, 0x100"), (0, "forwarding")] {
        pair.ends[0].set_local_status(pair.now, 0, PwStatus(word));
        pair.run(0);
        assert_eq!((pair.states[1][&0].remote_status.to_string(), pair.bound(0)), (words.into(), before));
    }
}

#[test]
fn sequence_numbers_restart_on_new_labels_both_ways() {
    let restarts: [fn(&mut Pair); 3] = [
        |pair| pair.ends[0].restart_pseudowire(pair.now, 0),
        |pair| pair.set(0, |pw| (pw.sequencing, pw.fragmentation) = (true, true)),
        |pair| {
            pair.ends[0].remove_pseudowire(pair.now, 0);
            pair.run(0);
            assert_eq!(reason(&pair.states[1][&0]), "192.0.2.1 withdrew its label");
            pair.set(0, |pw| pw.sequencing = true);
        },
    ];
    for restart in restarts {
        let mut pair = Pair::with(|_, pw| pw.sequencing = true);
        // This keeps the session when its only pseudowire is removed.
        pair.ends[0].configure(pair.now, Settings { targeted: [HIGH].into(), ..Settings::default() });
        let before = pair.bound(0)[1];
        restart(&mut pair);
        pair.run(0);
        let after = pair.bound(0)[1];
        assert!(after.in_label != before.in_label && after.out_label != before.out_label);
        assert_ne!(after.out_generation, before.out_generation);
    }
}

#[test]
fn the_same_settings_send_nothing_and_a_taken_id_is_refused() {
    let mut pair = Pair::with(|_, _| {});
    let sent = pair.report(0).messages_sent;
    pair.set(0, |_| {});
    let refused = pair.ends[0].set_pseudowire(pair.now, 1, ethernet(HIGH, 100));
    assert_eq!(refused, Err(DuplicatePwId { peer: HIGH, pw_id: 100, slot: 0 }));
    assert_eq!(pair.report(0).messages_sent, sent);
}

#[test]
fn a_label_that_becomes_static_is_given_up() {
    let mut pair = Pair::with(|_, _| {});
    let label = pair.bound(0)[0].in_label;
    pair.ends[0].configure(pair.now, Settings { static_labels: (label..label + 5).collect(), ..on_link() });
    pair.run(0);
    assert_eq!(pair.bound(0)[0].in_label, label + 5);
}

#[test]
fn a_flapping_pseudowire_waits_for_its_next_label() {
    let mut pair = Pair::with(|_, _| {});
    for mtu in (1500..1508).rev() {
        pair.set(0, |pw| pw.mtu = Some(mtu));
    }
    pair.run(9);
    assert_eq!(pair.reasons(), ["waiting for a free label", "192.0.2.1 withdrew its label"]);
    pair.run(1);
    pair.bound(0);
}

/// The far end keeps only some of the mappings that come before its pseudowires, and asks for the rest.
#[test]
fn each_of_128_000_pseudowires_takes_fewer_than_two_messages() {
    const COUNT: usize = 128_000;
    let mut pair = Pair::on_link();
    for end in 0..2 {
        for slot in 0..COUNT {
            pair.ends[end].set_pseudowire(pair.now, slot, ethernet(IDS[1 - end], slot as u32 + 1)).unwrap();
        }
        pair.run(0);
    }
    let labels: std::collections::HashSet<_> = (0..COUNT).map(|slot| pair.bound(slot)[0].in_label).collect();
    assert_eq!(labels.len(), COUNT);
    assert!((0..2).all(|end| pair.report(end).messages_sent < 2 * COUNT as u64));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(500) })]

    /// Each end's messages are delivered only now and then, so they cross in flight.
    #[test]
    fn any_changes_end_in_agreement(
        steps in prop::collection::vec((0..2usize, 0..9usize, any::<bool>()), 0..24)
    ) {
        let mut pair = Pair::on_link();
        let mut preferences = [Preferred; 2];
        let mut status = [PwStatus(0); 2];
        for (end, step, flag) in steps {
            match step {
                0..3 => {
                    preferences[end] = PREFERENCES[step];
                    pair.set(end, |pw| (pw.control_word, pw.sequencing) = (preferences[end], flag));
                }
                3 => pair.ends[end].remove_pseudowire(pair.now, 0),
                4 => pair.ends[end].restart_pseudowire(pair.now, 0),
                5 => {
                    status[end] = PwStatus(flag.into());
                    pair.ends[end].set_local_status(pair.now, 0, status[end]);
                }
                _ => _ = pair.step(end),
            }
        }
        for end in 0..2 {
            if pair.ends[end].pseudowire(0).is_none() {
                pair.set(end, |pw| pw.control_word = preferences[end]);
            }
            pair.ends[end].set_local_status(pair.now, 0, status[end]);
        }
        pair.run(30);
        if outcome(preferences).is_some() {
            // Two ends that merely prefer the control word may have agreed to do without it along the way.
            let used = pair.bound(0)[0].control_word;
            prop_assert!(preferences == [Preferred; 2] || Some(used) == outcome(preferences));
            prop_assert_eq!([1, 0].map(|end| pair.states[end][&0].remote_status), status);
        } else {
            assert_outcome(&pair, preferences);
        }
    }
}
