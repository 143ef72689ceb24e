//! Many pseudowires changing at once.

use super::world::{UP, World};
use super::*;
use crate::control::Reason;

const MANY: usize = 128_000;

fn many_pvcs() -> Config {
    let pseudowires = format!("type: fr-dlci, dlci: 200000, count: {MANY}, in_label: 16, out_label: 16");
    pe("link: frame-relay, address_length: 4, lmi: off", MPLS, &pseudowires)
}

#[test]
fn a_port_wide_fault_is_paced_and_reaches_every_far_pseudowire() {
    let mut world = World::new(&many_pvcs(), None, 1);
    world.run(16 * SECOND);
    assert_eq!(world.sides[0].channel_messages, 2 * MANY, "one status and one acknowledgement each");
    assert!(world.sides[1].told.iter().all(|told| *told == UP));

    world.pe(0).set_link(CIRCUIT, false, 16 * SECOND);
    for _ in 0..130 {
        let before = world.sides[0].channel_messages;
        world.run(100 * MS);
        assert!(world.sides[0].channel_messages - before <= 1032);
    }
    assert_eq!(world.sides[0].channel_messages, 3 * MANY);
    assert!(world.sides[1].told.iter().all(|told| told.reason == Some(Reason::FarCircuitDown)));
}

#[test]
fn a_port_wide_change_is_done_in_small_pieces_with_bfd_between_them() {
    let mut config = many_pvcs();
    config.pseudowires[MANY - 1].bfd = frame_relay_pe("", FAST_BFD).pseudowires[0].bfd;
    let mut supervisor = Supervisor::new(&config, Duration::ZERO, 1);
    supervisor.set_link(CIRCUIT, false, SECOND);
    assert_eq!(drain(&mut supervisor), []);
    assert_eq!(supervisor.pseudowire(MANY / 2).reason, Some(Reason::PortDown));

    supervisor.handle_timeout(SECOND);
    let actions = drain(&mut supervisor);
    assert!(actions.len() < 300, "{}", actions.len());
    assert_eq!(channel_message(actions[0].clone()).unwrap()[..4], [0x10, 0, 0, 7]);
}

#[test]
fn a_change_overtakes_the_messages_of_a_start() {
    let mut supervisor = Supervisor::new(&many_pvcs(), Duration::ZERO, 1);
    run_alone(&mut supervisor, Duration::ZERO, MS);
    supervisor.sequence_fault(MANY - 1, MS);
    let first = run_alone(&mut supervisor, MS, 2 * MS).into_iter().find_map(|(_, action)| match action {
        Action::SendChannel { pw, .. } => Some(pw),
        _ => None,
    });
    assert_eq!(first, Some(MANY - 1));
}
