//! Tests of how a circuit that keeps failing is held down.

use super::*;
use crate::control::PwStatus;

/// Makes the customer's link fail `count` times, each for half of `period`. Returns the status words sent.
fn flap(oam: &mut Oam, now: &mut Duration, count: u32, period: Duration) -> Vec<PwStatus> {
    let mut words = Vec::new();
    for is_up in (0..count).flat_map(|_| [false, true]) {
        oam.set_link(ce_port(), is_up, *now);
        for (_, action) in run_alone(oam, *now, *now + period / 2) {
            if let OamAction::LocalStatusChanged { pw: id, status } = action
                && id == pw(0)
            {
                words.push(status);
            }
        }
        *now += period / 2;
    }
    words
}

#[test]
fn the_fifth_quick_failure_holds_a_circuit_down_until_it_has_been_quiet_for_ten_seconds() {
    let (mut oam, mut now) = (Oam::new(&frame_relay_pe("", ""), Duration::ZERO, 1), Duration::ZERO);
    let words = flap(&mut oam, &mut now, 1000, 10 * MS);
    assert_eq!(words, [6, 0, 6, 0, 6, 0, 6, 0, 6].map(PwStatus));
    assert_eq!((reason(&oam, 0), forwards(&oam, 0)), (Some(Reason::Flapping), [false; 2]));
    run_alone(&mut oam, now, now + 9 * SECOND);
    assert_eq!(reason(&oam, 0), Some(Reason::Flapping));
    run_alone(&mut oam, now + 9 * SECOND, now + 10 * SECOND);
    assert_eq!((reason(&oam, 0), forwards(&oam, 0)), (None, [true; 2]));
}

#[test]
fn failures_that_are_seconds_apart_are_never_damped() {
    let (mut oam, mut now) = (Oam::new(&frame_relay_pe("", ""), Duration::ZERO, 1), Duration::ZERO);
    assert_eq!(flap(&mut oam, &mut now, 50, 3 * SECOND).len(), 100);
}
