//! Tests of what a PE says of its customers and of the far PE before it has heard from them.

use super::testbed::Testbed;
use super::*;
use crate::control::LmiLink;
use crate::model::LmiType;

fn lmi_link(testbed: &mut Testbed) -> Option<LmiLink> {
    testbed.oam(0).cross_connect(xc(0)).end(Side::A).lmi
}

/// Returns two PEs whose first customer has spoken LMI and then died.
fn with_dead_customer(lmi: &str) -> Testbed {
    let mut testbed = Testbed::pair(&frame_relay_pe(lmi, ""), Some(LmiType::Ansi), 1);
    testbed.run(30 * SECOND);
    assert_eq!(lmi_link(&mut testbed), Some(LmiLink::Up));
    testbed.pes[0].customers[ce_port()].loss = 1.0;
    testbed.run(SECOND);
    testbed
}

#[test]
fn a_dead_site_that_once_spoke_lmi_fails_after_a_restart_a_link_flap_or_new_settings() {
    let events: [fn(&mut Testbed); 3] = [
        |testbed| testbed.boot(0),
        |testbed| {
            let now = testbed.now;
            [false, true].into_iter().for_each(|is_up| testbed.oam(0).set_link(ce_port(), is_up, now));
        },
        |testbed| {
            let mut model = testbed.pes[0].model.clone();
            model.ports[ce_port()].lmi.as_mut().unwrap().n391 = 2;
            testbed.reload(0, model, MS);
        },
    ];
    for (event, role) in events.into_iter().flat_map(|event| [(event, "role: dce"), (event, "role: dte")]) {
        let mut testbed = with_dead_customer(role);
        event(&mut testbed);
        testbed.run(SECOND);
        assert_eq!(lmi_link(&mut testbed), Some(LmiLink::Waiting));
        testbed.run(45 * SECOND);
        assert_eq!(testbed.reasons(), ["lmi_down", "far_circuit_down"]);
    }
}

#[test]
fn turning_lmi_off_forgets_that_the_port_spoke_and_a_silent_customer_then_works() {
    let mut testbed = with_dead_customer("");
    testbed.reload(0, terminating_pe("link: frame-relay, lmi: off", MPLS, THREE_PVCS), MS);
    testbed.reload(0, frame_relay_pe("", ""), MS);
    testbed.run(SECOND);
    testbed.boot(0);
    testbed.run(600 * SECOND);
    assert_eq!((testbed.reasons(), lmi_link(&mut testbed)), (vec!["up"; 2], Some(LmiLink::Waiting)));
}

#[test]
fn required_lmi_keeps_the_pvcs_down_until_the_customer_speaks() {
    let mut testbed = Testbed::pair(&frame_relay_pe("required: true", ""), Some(LmiType::Ansi), 1);
    testbed.pes[0].customers[ce_port()].loss = 1.0;
    testbed.run(5 * SECOND);
    assert_eq!(testbed.reasons(), ["lmi_waiting", "far_circuit_down"]);
    assert_eq!(testbed.pes[0].published[xc(0)].forwards, [false; 2]);
    testbed.pes[0].customers[ce_port()].loss = 0.0;
    testbed.run(6 * SECOND);
    assert_eq!(testbed.reasons(), ["up"; 2]);
}

#[test]
fn the_far_status_is_unknown_until_the_far_pe_has_told_it_also_after_a_restart() {
    let mut testbed = Testbed::pair(&frame_relay_pe("", ""), Some(LmiType::Ansi), 1);
    testbed.pes[1].oam = None;
    testbed.run(60 * SECOND);
    assert!(!pw_end(testbed.oam(0), 0).is_remote_status_known);
    for restarted in [1, 0] {
        testbed.boot(restarted);
        testbed.run(10 * SECOND);
        assert!((0..2).all(|index| pw_end(testbed.oam(index), 0).is_remote_status_known));
    }
}

#[test]
fn a_held_label_closes_both_directions_until_its_time() {
    let mut oam = Oam::new(&frame_relay_pe("", ""), Duration::ZERO, 1);
    oam.hold_label(pw(0), 60 * SECOND, Duration::ZERO);
    run_alone(&mut oam, Duration::ZERO, 59 * SECOND);
    assert_eq!((reason(&oam, 0), forwards(&oam, 0)), (Some(Reason::LabelInUse), [false; 2]));
    run_alone(&mut oam, 59 * SECOND, 60 * SECOND);
    assert_eq!((reason(&oam, 0), forwards(&oam, 0)), (None, [true; 2]));
}
