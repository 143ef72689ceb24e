//! Seeded runs of random faults.

use super::world::{UP, World};
use super::*;
use crate::config::{LmiRole, LmiType};
use crate::control::oam::timers::jitter;
use crate::control::{LmiLink, PeerPvc, PwStatus};

/// `PWFWD_SEEDS` asks for a longer search.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("PWFWD_SEEDS").map_or(120, |count| count.parse().unwrap())
}

fn random_world(seed: u64, bfd: bool) -> World {
    let role = ["dce", "dte", "nni"][seed as usize % 3];
    let customer_type =
        [None, Some(LmiType::Ansi), Some(LmiType::Q933a), Some(LmiType::Cisco)][seed as usize / 3 % 4];
    let more = if bfd { "bfd: {interval: 700ms}" } else { "" };
    let mut world = World::new(&frame_relay_pe(&format!("role: {role}"), more), customer_type, seed);
    world.core_jitter = 600 * MS;
    world
}

fn disturb(world: &mut World, index: usize) {
    let (now, random) = (world.now, &mut world.random);
    let (on, pw, loss) = (random.bool(), random.usize(..3), [0.0, 0.3, 0.7, 1.0][random.usize(..4)]);
    let side = &mut world.sides[index];
    match (random.u8(..10), &mut side.pe) {
        (_, None) => world.boot(index),
        (0, pe) => {
            *pe = None;
            // A start takes longer than a round trip.
            world.run(2 * SECOND);
        }
        (1, _) => side.circuit_loss = loss,
        (2, _) => side.core_loss = loss,
        (3, _) => side.customer_is_active = on,
        (4, _) => side.customer.as_mut().unwrap().start(now),
        (5, Some(pe)) => pe.set_link(if pw == 0 { CORE } else { CIRCUIT }, on, now),
        (6, Some(pe)) => pe.set_next_hop(0, on),
        (7, Some(pe)) => pe.set_congestion_halt(pw, on, now),
        (8, Some(pe)) => pe.sequence_fault(pw, now),
        (_, Some(pe)) => _ = pe.restart(pw, now),
    }
}

fn storm(world: &mut World, sides: std::ops::Range<usize>) {
    for _ in 0..60 {
        let side = world.random.usize(sides.clone());
        disturb(world, side);
        let longest = [20 * MS, SECOND, 30 * SECOND][world.random.usize(..3)];
        let pause = jitter(&mut world.random, longest);
        world.run(pause);
    }
}

fn stop_faults(world: &mut World) {
    for index in 0..2 {
        let side = &mut world.sides[index];
        (side.circuit_loss, side.core_loss, side.customer_is_active) = (0.0, 0.0, true);
        if side.pe.is_none() {
            world.boot(index);
        }
        let now = world.now;
        let pe = world.pe(index);
        pe.set_link(CORE, true, now);
        pe.set_link(CIRCUIT, true, now);
        pe.set_next_hop(0, true);
        for pw in 0..3 {
            pe.restart(pw, now);
        }
    }
    // Three good polls, then a full status on each circuit in turn: far less than a status refresh.
    world.run(180 * SECOND);
}

fn assert_all_up(world: &World, seed: u64) {
    for side in &world.sides {
        assert_eq!(side.told, [UP; 3], "seed {seed}");
        assert_eq!(side.pe.as_ref().unwrap().lmi(CIRCUIT, 0..0).unwrap().link, LmiLink::Up, "seed {seed}");
        let customer = side.customer.as_ref().unwrap().view(0..3, |_| true);
        assert_eq!(customer.link, LmiLink::Up, "seed {seed}");
        let is_told = customer.role != LmiRole::Dce;
        assert!(!is_told || customer.pvcs.iter().all(|pvc| pvc.peer == PeerPvc::Active), "seed {seed}");
    }
}

#[test]
fn both_ends_come_up_once_the_faults_stop() {
    for seed in seeds() {
        let mut world = random_world(seed, seed / 12 % 2 == 1);
        storm(&mut world, 0..2);
        stop_faults(&mut world);
        assert_all_up(&world, seed);
    }
}

#[test]
fn the_healthy_side_never_echoes_a_fault() {
    for seed in seeds() {
        let mut world = random_world(seed, false);
        storm(&mut world, 0..1);
        stop_faults(&mut world);
        assert_ne!(world.sides[0].raised, PwStatus::FORWARDING, "seed {seed} disturbed nothing");
        assert_eq!(world.sides[1].raised, PwStatus::FORWARDING, "seed {seed}");
        assert_all_up(&world, seed);
    }
}

#[test]
fn each_end_learns_the_faults_that_remain() {
    for seed in seeds() {
        let mut world = random_world(seed, false);
        storm(&mut world, 0..2);
        for index in 0..2 {
            world.sides[index].core_loss = 0.0;
            if world.sides[index].pe.is_none() {
                world.boot(index);
            }
            let now = world.now;
            world.pe(index).set_link(CORE, true, now);
            world.pe(index).set_next_hop(0, true);
            world.sides[index].circuit_loss = world.sides[index].circuit_loss.round();
        }
        world.run(180 * SECOND);
        for (pw, side) in (0..3).flat_map(|pw| [(pw, 0), (pw, 1)]) {
            let sent = world.pe(side).pseudowire(pw).local_status;
            assert_eq!(world.pe(1 - side).pseudowire(pw).remote_status, sent, "seed {seed}");
        }
    }
}

#[test]
fn damaged_messages_never_panic() {
    let mut supervisor = Supervisor::new(&frame_relay_pe("role: nni", FAST_BFD), Duration::ZERO, 1);
    supervisor.ping(0, SECOND, Duration::ZERO).unwrap();
    let mut samples: Vec<_> = run_alone(&mut supervisor, Duration::ZERO, SECOND)
        .into_iter()
        .filter_map(|(_, action)| lmi_frame(action.clone()).or(channel_message(action)))
        .collect();
    let enquiry = samples.iter().find(|sample| sample[0] == 0).unwrap();
    samples.extend(lmi_answers(&mut supervisor, enquiry, SECOND));
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..50_000 {
        let (now, mut bytes) = (SECOND + round * MS, random.choice(&samples).unwrap().clone());
        for _ in 0..random.u8(..3) {
            let at = random.usize(..bytes.len());
            bytes[at] = [0, 0xff, random.u8(..)][random.usize(..3)];
        }
        bytes.truncate(random.usize(..bytes.len() * 4));
        let results =
            [supervisor.receive_lmi(CIRCUIT, &bytes, now), supervisor.receive_channel(0, &bytes, now)];
        refused += u32::from(results.iter().all(Result::is_err));
        supervisor.handle_timeout(now);
        drain(&mut supervisor);
    }
    assert!((5_000..45_000).contains(&refused), "{refused}");
}
