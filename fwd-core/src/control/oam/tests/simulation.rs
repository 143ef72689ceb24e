//! Seeded simulations, which inject random faults into a testbed and check that it recovers from them.

use std::ops::Range;

use fastrand::Rng;

use super::testbed::{Testbed, UP};
use super::*;
use crate::control::oam::timers::jitter;
use crate::control::{LmiLink, PeerPvc, PwStatus};
use crate::model::{LmiRole, LmiType};

const ROLES: [&str; 3] = ["dce", "dte", "nni"];
const CUSTOMER_TYPES: [Option<LmiType>; 4] =
    [None, Some(LmiType::Ansi), Some(LmiType::Q933a), Some(LmiType::Cisco)];
const SLOW_BFD: &str = "bfd: {interval: 700ms}";
const CORE_JITTER: Duration = Duration::from_millis(600);
/// No packet of a PE's earlier life is still in flight after this time, nor is any answer to one.
const LONGER_THAN_A_ROUND_TRIP: Duration = Duration::from_secs(2);
/// This allows for three good LMI polls, and then a full status on each circuit in turn. It is far less than
/// the refresh period of status messages, so a PE that waits for a refresh fails the test.
const RECOVERY_TIME: Duration = Duration::from_secs(180);

/// Returns the seeds to try. The variable `PWFWD_SEEDS` sets their number, for a longer search.
fn seeds() -> Range<u64> {
    0..std::env::var("PWFWD_SEEDS").map_or(120, |count| count.parse().unwrap())
}

/// Returns two PEs with three pseudowires. Any twelve seeds in a row cover every role and type of LMI.
fn pair_for_seed(seed: u64, has_bfd: bool) -> Testbed {
    let lmi = format!("role: {}", ROLES[seed as usize % 3]);
    let model = frame_relay_pe(&lmi, if has_bfd { SLOW_BFD } else { "" });
    let mut testbed = Testbed::pair(&model, CUSTOMER_TYPES[seed as usize / 3 % 4], seed);
    testbed.core_jitter = CORE_JITTER;
    testbed
}

/// Starts or ends one random fault at a PE, or boots the PE if it is off.
fn inject_fault(testbed: &mut Testbed, index: usize) {
    let (now, random, pe) = (testbed.now, &mut testbed.random, &mut testbed.pes[index]);
    let (is_on, loss) = (random.bool(), [0.0, 0.3, 0.7, 1.0][random.usize(..4)]);
    // After a reload, some of these ids are not in use. The OAM must ignore those.
    let port = PortId::new(random.usize(..pe.model.ports.id_count()));
    let tunnel = tunnel(random.usize(..pe.model.tunnels.id_count()));
    let pw = pw(random.usize(..pe.model.pws.id_count()));
    let customer = random.choice(pe.customers.values_mut().collect::<Vec<_>>());
    match (random.u8(..10), &mut pe.oam, customer) {
        (_, None, _) => testbed.boot(index),
        (0, oam, _) => {
            *oam = None;
            testbed.run(LONGER_THAN_A_ROUND_TRIP);
        }
        (1, _, Some(customer)) => customer.loss = loss,
        (2, ..) => pe.core_loss = loss,
        (3, _, Some(customer)) => customer.inactive = (102..210).filter(|_| is_on && random.bool()).collect(),
        (4, _, Some(customer)) => customer.lmi.start(now),
        (5, Some(oam), _) => oam.set_link(port, is_on, now),
        (6, Some(oam), _) => oam.set_next_hop(tunnel, is_on),
        (7, Some(oam), _) => oam.set_congestion_halt(pw, is_on, now),
        (8, Some(oam), _) => oam.set_sequence_fault(pw, now),
        (_, Some(oam), _) => _ = oam.restart(pw, now),
    }
}

/// Calls `event` 60 times, each time for a random one of `pes`, and lets a random time pass after each.
fn run_events(testbed: &mut Testbed, pes: Range<usize>, mut event: impl FnMut(&mut Testbed, usize)) {
    for _ in 0..60 {
        let index = testbed.random.usize(pes.clone());
        event(testbed, index);
        let longest = [20 * MS, SECOND, 30 * SECOND][testbed.random.usize(..3)];
        let pause = jitter(&mut testbed.random, longest);
        testbed.run(pause);
    }
}

/// Boots every PE that is off, and ends the faults of the core. The faults of circuits and pseudowires stay.
fn repair_core(testbed: &mut Testbed) {
    for index in 0..testbed.pes.len() {
        if testbed.pes[index].oam.is_none() {
            testbed.boot(index);
        }
        let pe = &mut testbed.pes[index];
        pe.core_loss = 0.0;
        for (id, tunnel) in pe.model.tunnels.iter() {
            let oam = pe.oam.as_mut().unwrap();
            oam.set_link(tunnel.home_port, true, testbed.now);
            oam.set_next_hop(id, true);
        }
    }
}

/// Ends every fault, and gives the network time to recover.
fn repair_everything(testbed: &mut Testbed) {
    repair_core(testbed);
    for pe in &mut testbed.pes {
        for customer in pe.customers.values_mut() {
            (customer.loss, customer.inactive) = (0.0, Vec::new());
        }
        let oam = pe.oam.as_mut().unwrap();
        pe.model.ports.ids().for_each(|port| oam.set_link(port, true, testbed.now));
        pe.model.pws.ids().for_each(|pw| _ = oam.restart(pw, testbed.now));
    }
    testbed.run(RECOVERY_TIME);
}

/// Asserts that every cross-connect and every LMI is up, and that each customer knows its PVCs to be active.
fn assert_all_up(testbed: &Testbed, seed: u64) {
    for (index, pe) in testbed.pes.iter().enumerate() {
        for (xc, cross_connect) in pe.model.cross_connects.iter() {
            assert_eq!(pe.published[xc], UP, "seed {seed}, PE {index}, {}", cross_connect.name);
        }
        for (port, customer) in pe.customers.iter() {
            let own = pe.oam.as_ref().unwrap().lmi(port, 0..0).unwrap();
            let theirs = customer.lmi.view(0..usize::MAX, |_| true);
            assert_eq!([own.link, theirs.link], [LmiLink::Up; 2], "seed {seed}, PE {index}, {port:?}");
            let gets_reports = theirs.role != LmiRole::Dce;
            let are_active = theirs.pvcs.iter().all(|pvc| pvc.peer == PeerPvc::Active);
            assert!(!gets_reports || are_active, "seed {seed}, PE {index}, {theirs:?}");
        }
    }
}

#[test]
fn both_ends_come_up_once_the_faults_stop() {
    for seed in seeds() {
        let mut testbed = pair_for_seed(seed, seed / 12 % 2 == 1);
        run_events(&mut testbed, 0..2, inject_fault);
        repair_everything(&mut testbed);
        assert_all_up(&testbed, seed);
    }
}

#[test]
fn the_healthy_pe_never_echoes_a_fault() {
    for seed in seeds() {
        let mut testbed = pair_for_seed(seed, false);
        run_events(&mut testbed, 0..1, inject_fault);
        repair_everything(&mut testbed);
        assert_ne!(testbed.pes[0].raised, PwStatus::FORWARDING, "seed {seed} caused no fault");
        assert_eq!(testbed.pes[1].raised, PwStatus::FORWARDING, "seed {seed}");
        assert_all_up(&testbed, seed);
    }
}

#[test]
fn each_end_learns_the_faults_that_remain() {
    for seed in seeds() {
        let mut testbed = pair_for_seed(seed, false);
        run_events(&mut testbed, 0..2, inject_fault);
        repair_core(&mut testbed);
        // A circuit that loses only some of its frames would keep changing its state.
        for customer in testbed.pes.iter_mut().flat_map(|pe| pe.customers.values_mut()) {
            customer.loss = customer.loss.round();
        }
        testbed.run(RECOVERY_TIME);
        for (index, sender) in (0..3).flat_map(|index| [(index, 0), (index, 1)]) {
            let sent = pw_end(testbed.oam(sender), index).local_status;
            assert_eq!(pw_end(testbed.oam(1 - sender), index).remote_status, sent, "seed {seed}");
        }
    }
}

/// Returns the model of one PE in a row of `length`. Three pseudowires run from end to end of the row, and
/// each terminating PE also switches circuits locally, both between two ports and on one.
///
/// With `random`, the model is a variant for a reload: items are left out, reordered, changed in place or
/// changed so that they are rebuilt.
fn model_in_row(position: usize, length: usize, seed: u64, mut random: Option<&mut Rng>) -> Model {
    let mut varies = || random.as_mut().is_some_and(|random| random.u8(..4) == 0);
    // Each segment has labels of its own, which are the same in both directions.
    let labels = |segment, dlci| format!("in_label: {0}, out_label: {0}", 1000 * segment + dlci);
    let (mut pseudowires, mut ends) = (Vec::new(), Vec::new());
    let is_switching_pe = position != 0 && position != length - 1;
    for dlci in 102..105 {
        if is_switching_pe {
            let [a, b] = [("west", position - 1), ("east", position)]
                .map(|(tunnel, segment)| format!("{{tunnel: {tunnel}, {}}}", labels(segment, dlci)));
            ends.push((format!("name: s{dlci}, type: fr-dlci"), a, b));
        } else if !varies() {
            let bfd = if seed / 12 % 2 == 1 && !varies() { SLOW_BFD } else { "ttl: 9" };
            let labels = labels(position.saturating_sub(1), dlci);
            let keys = format!("type: fr-dlci, port: ce, dlci: {dlci}, tunnel: t, {labels}, {bfd}");
            pseudowires.push(format!("{{name: p{dlci}, {keys}}}"));
        }
    }
    for (dlci, other_port) in [(105, "ce2"), (106, "ce")].into_iter().filter(|_| !is_switching_pe) {
        let [a, b] = [("ce", dlci), (other_port, dlci + 100)]
            .map(|(port, dlci)| format!("{{port: {port}, dlci: {dlci}}}"));
        ends.push((format!("name: l{dlci}"), a, b));
    }

    ends.retain(|_| !varies());
    if varies() {
        pseudowires.reverse();
        ends.reverse();
    }
    let connection = |(keys, a, b)| {
        let (a, b) = if varies() { (b, a) } else { (a, b) };
        format!("{{{keys}, a: {a}, b: {b}, mtu: {}}}", if varies() { 1000 } else { 1600 })
    };
    let connections = ends.into_iter().map(connection).collect::<Vec<_>>().join(", ");
    if is_switching_pe {
        return switching_pe(&connections);
    }
    let [first, second] = [seed, seed / 24].map(|choice| {
        let (role, n391) = (ROLES[choice as usize % 3], if varies() { 3 } else { 6 });
        format!("link: frame-relay, lmi: {{role: {role}, n391: {n391}}}")
    });
    model_of(&format!(
        "ports: [{{name: core, mtu: 9500}}, {{name: ce, {first}}}, {{name: ce2, {second}}}]\n\
         tunnels: [{{name: t, port: core, {MPLS}}}]\n\
         pseudowires: [{}]\n\
         connections: [{connections}]",
        pseudowires.join(", ")
    ))
}

#[test]
fn connections_of_both_kinds_come_up_once_the_faults_and_reloads_stop() {
    for seed in seeds() {
        let length = 3 + seed as usize / 5 % 2;
        let models: Vec<_> = (0..length).map(|position| model_in_row(position, length, seed, None)).collect();
        let customer_type = CUSTOMER_TYPES[seed as usize / 3 % 4];
        let mut testbed = Testbed::new(&models.iter().collect::<Vec<_>>(), customer_type, seed);
        // The jitter adds up over the segments, and more of it in all would make BFD time out.
        testbed.core_jitter = CORE_JITTER / (length as u32 - 1);
        // The pauses of a reload keep the last status of an old cross-connect from overtaking the first of a
        // new one, which RFC 6478 has no sequence numbers to detect.
        let pause = LONGER_THAN_A_ROUND_TRIP / 2;
        run_events(&mut testbed, 0..length, |testbed, index| {
            if testbed.pes[index].oam.is_some() && testbed.random.u8(..5) == 0 {
                let variant = model_in_row(index, length, seed, Some(&mut testbed.random));
                testbed.reload(index, variant, pause);
            } else {
                inject_fault(testbed, index);
            }
        });
        repair_core(&mut testbed);
        models.into_iter().enumerate().for_each(|(index, model)| testbed.reload(index, model, pause));
        repair_everything(&mut testbed);
        assert_all_up(&testbed, seed);
    }
}

#[test]
fn damaged_messages_never_panic() {
    let mut oam = Oam::new(&frame_relay_pe("role: nni", FAST_BFD), Duration::ZERO, 1);
    oam.ping(pw(0), SECOND, Duration::ZERO).unwrap();
    let mut samples: Vec<_> = run_alone(&mut oam, Duration::ZERO, SECOND)
        .into_iter()
        .filter_map(|(_, action)| lmi_frame(action.clone()).or(channel_message(action)))
        .collect();
    let enquiry = samples.iter().find(|sample| sample[0] == 0).unwrap();
    samples.extend(lmi_answers(&mut oam, enquiry, SECOND));
    let (mut random, mut refused) = (Rng::with_seed(1), 0);
    for round in 0..50_000 {
        let (now, mut bytes) = (SECOND + round * MS, random.choice(&samples).unwrap().clone());
        for _ in 0..random.u8(..3) {
            let at = random.usize(..bytes.len());
            bytes[at] = [0, 0xff, random.u8(..)][random.usize(..3)];
        }
        bytes.truncate(random.usize(..bytes.len() * 4));
        let results = [oam.receive_lmi(ce_port(), &bytes, now), oam.receive_channel(pw(0), &bytes, now)];
        refused += u32::from(results.iter().all(Result::is_err));
        oam.handle_timeout(now);
        drain(&mut oam);
    }
    // The damage must be neither so slight that all is accepted, nor so heavy that nothing is.
    assert!((5_000..45_000).contains(&refused), "{refused}");
}
