//! Tests of which labels the speaker gives out, and of how it holds back statuses that would be superseded.

use std::collections::{BTreeMap, BTreeSet};

use super::pair::{IDS, Pair};
use super::*;
use crate::control::ldp::label_pool::LabelPool;
use crate::control::ldp::label_record::LabelSpace;
use crate::control::ldp::{LabelOwner, LabelRecord, REUSE_DELAY, Speaker};

fn owner(peer: Ipv4Addr, pw_id: u32) -> LabelOwner {
    LabelOwner { peer, pw_type: ETHERNET, pw_id }
}

/// Starts a pool whose record is lost, claims `owners`, and then allocates for them in that order.
fn labels_of(seed: u32, owners: &[LabelOwner]) -> BTreeMap<u32, LabelOwner> {
    let mut pool = LabelPool::new(LabelSpace::MPLS, seed, Some(&LabelRecord::default()));
    owners.iter().for_each(|&owner| pool.claim(owner));
    let mut allocate = |owner| {
        pool.allocate(owner, [None; 2]).or_else(|| {
            pool.take_update()?;
            pool.confirm_update();
            pool.allocate(owner, [None; 2])
        })
    };
    let mut labels = BTreeMap::new();
    for &owner in owners {
        labels.insert(allocate(owner).unwrap(), owner);
    }
    labels
}

#[test]
fn without_a_record_no_label_of_two_large_peers_changes_hands_whichever_comes_up_first() {
    let mut owners: Vec<_> =
        IDS.iter().flat_map(|&peer| (1..=20_000).map(move |id| owner(peer, id))).collect();
    let before = labels_of(1, &owners);
    assert_eq!(before.len(), 40_000);
    owners.reverse();
    for seed in 2..12 {
        let moved = |(label, owner): &(u32, LabelOwner)| before.get(label).is_some_and(|old| old != owner);
        assert_eq!(labels_of(seed, &owners).into_iter().filter(moved).count(), 0);
    }
}

#[test]
fn every_label_but_the_static_ones_is_allocated_once_and_reused_only_after_the_delay() {
    let (mut pool, owner) = (LabelPool::new(LabelSpace::MPLS, 7, None), owner(LOW, 1));
    pool.claim(owner);
    pool.set_static_labels(secs(0), [16, 1000].into());
    let mut taken: Vec<_> = std::iter::from_fn(|| pool.allocate(owner, [None; 2])).collect();
    taken.sort_unstable();
    assert!(taken.into_iter().eq((17..1 << 20).filter(|&label| label != 1000)));

    pool.free(secs(0), 500);
    pool.set_static_labels(REUSE_DELAY / 2, [16].into());
    let mut allocate_at = |now| {
        pool.handle_timeout(now);
        pool.allocate(owner, [None; 2])
    };
    let times = [REUSE_DELAY / 2, REUSE_DELAY, REUSE_DELAY, REUSE_DELAY * 2];
    assert_eq!(times.map(&mut allocate_at), [None, Some(500), None, Some(1000)]);
}

#[test]
fn a_label_that_was_static_in_an_earlier_run_is_passed_over() {
    let (mut record, owner) = (LabelRecord::default(), owner(LOW, 1));
    let preferred: Vec<_> = LabelSpace::MPLS.preferred_by(owner).collect();
    let mut first_run = LabelPool::new(LabelSpace::MPLS, 1, Some(&record));
    first_run.set_static_labels(secs(0), [preferred[0]].into());
    first_run.handle_timeout(REUSE_DELAY);
    record.apply(first_run.take_update().unwrap());

    let mut pool = LabelPool::new(LabelSpace::MPLS, 2, Some(&record));
    pool.claim(owner);
    pool.take_update().unwrap();
    pool.confirm_update();
    pool.handle_timeout(REUSE_DELAY * 100);
    assert_eq!(pool.allocate(owner, [None; 2]), Some(preferred[1]));
}

#[test]
fn a_label_of_a_pseudowire_that_the_restart_has_removed_goes_to_no_other_within_the_delay() {
    let (mut record, old) = (LabelRecord::default(), owner(LOW, 1));
    let first_choice = |owner| LabelSpace::MPLS.preferred_by(owner).next();
    let mut others = (0..).map(|run| owner(HIGH, 64 * run + 1));
    let new = others.find(|&other| first_choice(other) == first_choice(old)).unwrap();
    record.owners.insert(old);
    let label_at = |now| {
        let mut pool = LabelPool::new(LabelSpace::MPLS, 1, Some(&record));
        pool.claim(new);
        pool.take_update().unwrap();
        pool.confirm_update();
        pool.handle_timeout(now);
        pool.allocate(new, [None; 2]).unwrap()
    };
    assert_eq!(
        [REUSE_DELAY - secs(1), REUSE_DELAY].map(|now| Some(label_at(now)) == first_choice(old)),
        [false, true]
    );
}

#[test]
fn no_label_is_advertised_before_the_record_is_stored() {
    let (mut pair, mut record) = (Pair::new(), LabelRecord::default());
    pair.ends[0] = Speaker::resume(LOW, 1, &record);
    (0..2).for_each(|end| pair.set(end, |_| {}));
    pair.run(5);
    assert_eq!(pair.reasons(), ["waiting for a free label", "no label from 192.0.2.1"]);

    record.apply(pair.ends[0].poll_label_update().unwrap());
    pair.ends[0].confirm_label_update(pair.now);
    pair.run(0);
    assert!(record.advertised_labels()(pair.bound(0)[0].in_label));
}

#[test]
fn a_pseudowire_never_gets_the_label_that_it_had_last() {
    let mut pair = Pair::new();
    pair.ends[0] = Speaker::resume(LOW, 1, &LabelRecord::default());
    (0..2).for_each(|end| pair.set(end, |_| {}));
    pair.ends[0].poll_label_update().unwrap();
    pair.ends[0].confirm_label_update(pair.now);
    pair.run(0);
    let before = pair.bound(0)[0].in_label;
    pair.cut = true;
    pair.run(5 * REUSE_DELAY.as_secs());
    pair.cut = false;
    pair.run(30);
    assert_ne!(pair.bound(0)[0].in_label, before);
}

#[test]
fn a_session_with_many_pseudowires_is_signalled_over_several_calls() {
    let mut pair = Pair::new();
    (0..3000).for_each(|slot| {
        pair.ends[0].set_pseudowire(secs(0), slot, ethernet(HIGH, slot as u32 + 1)).unwrap()
    });
    pair.set(1, |_| {});
    let mut largest_step = 0;
    for _ in 0..50 {
        let before = pair.report(0).messages_sent;
        pair.step(1);
        let between = pair.report(0).messages_sent;
        pair.step(0);
        largest_step = largest_step.max(between - before).max(pair.report(0).messages_sent - between);
    }
    assert!(largest_step < 1100 && pair.report(1).pw_mappings == 3000, "{largest_step}");
}

#[test]
fn a_route_that_flaps_under_many_pseudowires_leaves_the_session_up_and_sends_the_last_status() {
    const COUNT: usize = 5000;
    let mut pair = Pair::new();
    for (end, slot) in (0..2).flat_map(|end| (0..COUNT).map(move |slot| (end, slot))) {
        pair.ends[end].set_pseudowire(secs(0), slot, ethernet(IDS[1 - end], slot as u32 + 1)).unwrap();
    }
    pair.run(0);
    let sent = pair.report(0).messages_sent;
    // Nothing is written meanwhile, and a message for each change would be twice the backlog's limit.
    for flap in 0..=100 {
        let status = if flap % 2 == 0 { PwStatus::PSN_TRANSMIT } else { PwStatus::FORWARDING };
        (0..COUNT).for_each(|slot| pair.ends[0].set_local_status(pair.now, slot, status));
    }
    pair.run(0);
    assert_eq!(pair.report(0).sessions_established, 1);
    let statuses: BTreeSet<_> = pair.states[1].values().map(|state| state.remote_status.0).collect();
    assert_eq!(statuses, [PwStatus::PSN_TRANSMIT.0].into());
    assert!(pair.report(0).messages_sent - sent <= COUNT as u64);
}
