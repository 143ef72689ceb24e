//! Tests in which very many pseudowires change at once, so that the OAM must pace and divide its work.

use super::testbed::{Testbed, UP};
use super::*;

const MANY: usize = 128_000;

fn many_pvcs() -> Model {
    let pseudowires = format!("type: fr-dlci, dlci: 200000, count: {MANY}, in_label: 16, out_label: 16");
    terminating_pe("link: frame-relay, address_length: 4, lmi: off", MPLS, &pseudowires)
}

#[test]
fn a_port_wide_fault_is_paced_and_reaches_every_far_pseudowire() {
    let mut testbed = Testbed::pair(&many_pvcs(), None, 1);
    testbed.run(16 * SECOND);
    assert_eq!(testbed.pes[0].channel_messages, 2 * MANY, "one status and one acknowledgement each");
    assert!(testbed.pes[1].published.values().all(|published| *published == UP));

    testbed.oam(0).set_link(ce_port(), false, 16 * SECOND);
    for _ in 0..130 {
        let before = testbed.pes[0].channel_messages;
        testbed.run(100 * MS);
        // The limit is 10,000 messages a second, and a burst of 32.
        assert!(testbed.pes[0].channel_messages - before <= 1032);
    }
    assert_eq!(testbed.pes[0].channel_messages, 3 * MANY);
    assert!((0..MANY).all(|index| testbed.pes[1].reason(xc(index)) == "far_circuit_down"));
}

#[test]
fn a_port_wide_change_is_done_in_small_pieces_with_bfd_between_them() {
    let mut model = many_pvcs();
    model.pws[pw(MANY - 1)].bfd = frame_relay_pe("", FAST_BFD).pws[pw(0)].bfd;
    let mut oam = Oam::new(&model, Duration::ZERO, 1);
    oam.set_link(ce_port(), false, SECOND);
    assert_eq!(drain(&mut oam), []);
    assert_eq!(reason(&oam, MANY / 2), Some(Reason::PortDown));

    oam.handle_timeout(SECOND);
    let actions = drain(&mut oam);
    assert!(actions.len() < 300, "{}", actions.len());
    assert_eq!(channel_message(actions[0].clone()).unwrap()[..4], [0x10, 0, 0, 7]);
}

#[test]
fn a_change_overtakes_the_messages_of_a_start() {
    let mut oam = Oam::new(&many_pvcs(), Duration::ZERO, 1);
    run_alone(&mut oam, Duration::ZERO, MS);
    oam.set_sequence_fault(pw(MANY - 1), MS);
    let first = run_alone(&mut oam, MS, 2 * MS).into_iter().find_map(|(_, action)| match action {
        OamAction::SendChannel { pw, .. } => Some(pw),
        _ => None,
    });
    assert_eq!(first, Some(pw(MANY - 1)));
}
