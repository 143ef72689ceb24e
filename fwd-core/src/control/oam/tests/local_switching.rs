//! Tests of connections between two circuits, in which each customer is told of the other one's faults.

use super::testbed::{Customer, Testbed, UP};
use super::*;
use crate::control::PeerPvc::{self, Active, Inactive, Missing};
use crate::control::oam::Fault;
use crate::model::LmiType;

/// The DLCIs of end `a` and end `b`.
const DLCIS: [u32; 2] = [102, 201];
const ACROSS_PORTS: &str = "{name: c, a: {port: p0, dlci: 102}, b: {port: p1, dlci: 201}}";
const ON_ONE_PORT: &str = "{name: c, a: {port: p0, dlci: 102}, b: {port: p0, dlci: 201}}";
const TYPES: [LmiType; 3] = [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco];

/// With the defaults of Q.933 Annex A, three polls are missed (N392) in at most this time (T392 is 15 s).
const TIME_TO_FAIL: Duration = Duration::from_secs(46);
/// This is the time for three good polls (T391 is 10 s) after one that is out of step.
const TIME_TO_RECOVER: Duration = Duration::from_secs(41);
const ONE_POLL: Duration = Duration::from_secs(10);
/// A user asks for a full status in every sixth poll (N391).
const FULL_STATUS_PERIOD: Duration = Duration::from_secs(60);

/// Returns one PE with `connection`, after it has come up. Its two ports have these LMI roles.
fn switch_that_is_up(roles: [&str; 2], connection: &str, customer_type: LmiType) -> Testbed {
    let [first, second] = roles.map(|role| format!("link: frame-relay, lmi: {{role: {role}}}"));
    let mut testbed = Testbed::new(&[&local_switch([&first, &second], connection)], Some(customer_type), 1);
    testbed.run(FULL_STATUS_PERIOD);
    assert_eq!(testbed.pes[0].published[xc(0)], UP);
    testbed
}

/// Returns what the customers at end `a` and end `b` of the first connection have been told of its PVC.
fn pvcs(testbed: &Testbed) -> [PeerPvc; 2] {
    let (pe, model) = (&testbed.pes[0], &testbed.pes[0].model);
    let port = |side| model.acs[model.cross_connects[xc(0)].end(side).ac().unwrap()].port;
    Side::BOTH.map(|side| pe.pvc(port(side), DLCIS[side as usize]))
}

fn customer(testbed: &mut Testbed, port: usize) -> &mut Customer {
    &mut testbed.pes[0].customers[PortId::new(port)]
}

/// Asserts the fault that is published, and that the PE's own Active bit is clear only at the other end.
#[track_caller]
fn assert_fault(testbed: &mut Testbed, side: Side, reason: Reason) {
    assert_eq!(testbed.pes[0].published[xc(0)].fault, Some(Fault { side, reason }));
    let active = switch_ports().map(|port| testbed.oam(0).lmi(port, 0..1).unwrap().pvcs[0].active);
    assert_eq!(active, Side::BOTH.map(|end| end == side));
}

#[track_caller]
fn assert_up(testbed: &Testbed) {
    assert_eq!((&testbed.pes[0].published[xc(0)], pvcs(testbed)), (&UP, [Active; 2]));
}

#[test]
fn a_link_that_goes_down_makes_the_pvc_inactive_at_the_other_end() {
    for (side, kind) in Side::BOTH.into_iter().flat_map(|side| TYPES.map(|kind| (side, kind))) {
        let mut testbed = switch_that_is_up(["dce"; 2], ACROSS_PORTS, kind);
        assert_up(&testbed);
        // Cisco's type has no asynchronous status, so its customer learns of a change at its next poll.
        let delay = if kind == LmiType::Cisco { ONE_POLL } else { MS };
        let (port, now) = (switch_ports()[side as usize], testbed.now);
        testbed.oam(0).set_link(port, false, now);
        testbed.run(delay);
        assert_fault(&mut testbed, side, Reason::PortDown);
        assert_eq!(pvcs(&testbed)[side.opposite() as usize], Inactive, "{kind:?}");
        assert_eq!(testbed.pes[0].published[xc(0)].forwards, Side::BOTH.map(|from| from == side));

        let now = testbed.now;
        testbed.oam(0).set_link(port, true, now);
        testbed.run(delay);
        assert_up(&testbed);
    }
}

#[test]
fn a_silent_customer_makes_the_pvc_inactive_at_the_other_end_until_it_speaks_again() {
    for role in ["dce", "dte", "nni"] {
        for (side, kind) in Side::BOTH.into_iter().flat_map(|side| TYPES.map(|kind| (side, kind))) {
            let roles = Side::BOTH.map(|end| if end == side { role } else { "dce" });
            let mut testbed = switch_that_is_up(roles, ACROSS_PORTS, kind);
            let other = side.opposite() as usize;
            customer(&mut testbed, side as usize).loss = 1.0;
            testbed.run(TIME_TO_FAIL + ONE_POLL);
            assert_fault(&mut testbed, side, Reason::LmiDown);
            assert_eq!(pvcs(&testbed)[other], Inactive, "{role} {kind:?}");
            assert_eq!(testbed.pes[0].published[xc(0)].forwards, [false; 2]);

            customer(&mut testbed, side as usize).loss = 0.0;
            testbed.run(TIME_TO_RECOVER + ONE_POLL);
            assert_eq!((testbed.reasons()[0], pvcs(&testbed)[other]), ("up", Active), "{role} {kind:?}");
        }
    }
}

#[test]
fn two_silent_customers_do_not_hold_each_other_down() {
    let mut testbed = switch_that_is_up(["nni"; 2], ACROSS_PORTS, LmiType::Q933a);
    (0..2).for_each(|port| customer(&mut testbed, port).loss = 1.0);
    testbed.run(TIME_TO_FAIL);
    customer(&mut testbed, 0).loss = 0.0;
    testbed.run(TIME_TO_RECOVER);
    assert_fault(&mut testbed, Side::B, Reason::LmiDown);
    assert_eq!(pvcs(&testbed)[0], Inactive);
    customer(&mut testbed, 1).loss = 0.0;
    testbed.run(TIME_TO_RECOVER);
    assert_up(&testbed);
}

#[test]
fn an_inactive_or_missing_pvc_is_passed_on_and_not_sent_back() {
    for (role, reason) in ["dte", "nni"]
        .into_iter()
        .flat_map(|role| [Reason::PvcInactive, Reason::PvcMissing].map(|reason| (role, reason)))
    {
        let mut testbed = switch_that_is_up([role, "dce"], ACROSS_PORTS, LmiType::Ansi);
        let replace_network = |testbed: &mut Testbed, dlci| {
            let model = &testbed.pes[0].model;
            let network = Customer::new(model, PortId::new(0), Some(LmiType::Ansi), &[dlci]);
            *customer(testbed, 0) = network.unwrap();
        };
        match reason {
            Reason::PvcInactive => customer(&mut testbed, 0).inactive = vec![102],
            _ => replace_network(&mut testbed, 999),
        }
        testbed.run(2 * FULL_STATUS_PERIOD);
        assert_fault(&mut testbed, Side::A, reason.clone());
        assert_eq!(pvcs(&testbed)[1], Inactive);
        if (role, reason) == ("nni", Reason::PvcInactive) {
            assert_eq!(pvcs(&testbed)[0], Active);
        }

        replace_network(&mut testbed, 102);
        testbed.run(2 * FULL_STATUS_PERIOD);
        assert_eq!((testbed.reasons()[0], pvcs(&testbed)[1]), ("up", Active), "{role}");
    }
}

#[test]
fn both_ends_on_one_port_recover_after_its_lmi_has_failed() {
    for (role, kind) in ["dce", "nni"].into_iter().flat_map(|role| TYPES.map(|kind| (role, kind))) {
        let mut testbed = switch_that_is_up([role; 2], ON_ONE_PORT, kind);
        assert_up(&testbed);
        customer(&mut testbed, 0).loss = 1.0;
        testbed.run(TIME_TO_FAIL);
        assert_eq!(testbed.reasons(), ["lmi_down"]);

        // Until the link has recovered, each PVC leads to one that is down, and the answers say so.
        customer(&mut testbed, 0).loss = 0.0;
        testbed.run(ONE_POLL);
        assert_eq!((testbed.reasons()[0], pvcs(&testbed)), ("lmi_down", [Inactive; 2]), "{role} {kind:?}");
        testbed.run(TIME_TO_RECOVER);
        assert_up(&testbed);
    }
}

#[test]
fn on_one_port_an_inactive_pvc_is_reported_only_on_the_other_dlci() {
    for side in Side::BOTH {
        let mut testbed = switch_that_is_up(["nni"; 2], ON_ONE_PORT, LmiType::Ansi);
        customer(&mut testbed, 0).inactive = vec![DLCIS[side as usize]];
        // The second period has a full status, which must agree with the asynchronous one.
        for _ in 0..2 {
            testbed.run(FULL_STATUS_PERIOD);
            assert_eq!(pvcs(&testbed), Side::BOTH.map(|end| if end == side { Active } else { Inactive }));
        }
        customer(&mut testbed, 0).inactive.clear();
        testbed.run(FULL_STATUS_PERIOD);
        assert_up(&testbed);
    }
}

#[test]
fn each_end_is_told_with_its_own_address_length() {
    for (octets, dlci) in [(3, 60_000), (4, 8_000_000)] {
        let wide = format!("link: frame-relay, address_length: {octets}");
        let connection = ACROSS_PORTS.replace("201", &dlci.to_string());
        let mut testbed = Testbed::new(&[&local_switch(["link: frame-relay", &wide], &connection)], None, 1);
        let ends = [(PortId::new(0), 102), (PortId::new(1), dlci)];
        for (down, told) in [(ends[0], ends[1]), (ends[1], ends[0])] {
            testbed.run(FULL_STATUS_PERIOD);
            for (is_up, expected) in [(false, Inactive), (true, Active)] {
                let now = testbed.now;
                testbed.oam(0).set_link(down.0, is_up, now);
                testbed.run(MS);
                assert_eq!(testbed.pes[0].pvc(told.0, told.1), expected, "{octets} octets, {down:?}");
            }
        }
    }
}

#[test]
fn a_reload_deletes_both_pvcs_of_a_removed_connection_and_leaves_the_others() {
    let other = "{name: other, a: {port: p0, dlci: 103}, b: {port: p1, dlci: 301}}";
    let [both, one] = [format!("{ACROSS_PORTS}, {other}"), other.to_owned()]
        .map(|connections| local_switch(["link: frame-relay"; 2], &connections));
    let mut testbed = Testbed::new(&[&both], Some(LmiType::Ansi), 1);
    let told = |testbed: &Testbed| {
        [(0, 102), (1, 201), (0, 103), (1, 301)]
            .map(|(port, dlci)| testbed.pes[0].pvc(PortId::new(port), dlci))
    };
    testbed.run(FULL_STATUS_PERIOD);
    testbed.reload(0, one, MS);
    assert_eq!(told(&testbed), [Missing, Missing, Active, Active]);
    testbed.reload(0, both, MS);
    testbed.run(ONE_POLL);
    assert_eq!(told(&testbed), [Active; 4]);
}

/// ITU-T I.610 has one AIS cell a second. On a channel it has the payload type 5, and on a path the VCI 4.
#[test]
fn an_atm_link_that_goes_down_causes_ais_on_the_other_end_only() {
    let cases = [
        (["vpi: 1, vci: 32", "vpi: 2, vci: 100"], [[0x00, 0x10, 0x02, 0x0a], [0x00, 0x20, 0x06, 0x4a]]),
        (["vpi: 5", "vpi: 6"], [[0x00, 0x50, 0x00, 0x40], [0x00, 0x60, 0x00, 0x40]]),
    ];
    for ([a, b], headers) in cases {
        let connection = format!("{{name: c, a: {{port: p0, {a}}}, b: {{port: p1, {b}}}}}");
        let model = local_switch(["link: atm"; 2], &connection);
        for (down, other) in [(0, 1), (1, 0)] {
            let mut oam = Oam::new(&model, Duration::ZERO, 1);
            let mut cells = |is_up, from: u32, until: u32| {
                oam.set_link(PortId::new(down), is_up, from * SECOND);
                let actions = run_alone(&mut oam, from * SECOND, until * SECOND - MS).into_iter();
                Vec::from_iter(actions.filter_map(|(at, action)| match action {
                    OamAction::SendCell { port, cell } => {
                        Some((at.as_secs(), port.index(), *cell.first_chunk().unwrap(), cell[5]))
                    }
                    _ => None,
                }))
            };
            assert_eq!(cells(true, 0, 5), []);
            assert_eq!(cells(false, 5, 8), [5, 6, 7].map(|second| (second, other, headers[other], 0x10)));
            assert_eq!(cells(true, 8, 20), []);
        }
    }
}

#[test]
fn a_connection_without_lmi_or_alarms_only_stops_sending_to_the_link_that_is_down() {
    let connection = "{name: c, a: {port: p0, vlan: 10}, b: {port: p1}}";
    let mut oam = Oam::new(&local_switch(["link: ethernet"; 2], connection), Duration::ZERO, 1);
    oam.set_link(PortId::new(1), false, Duration::ZERO);
    let expected = [
        OamAction::SetForwarding { xc: xc(0), forwards: [false, true] },
        OamAction::StateChanged { xc: xc(0), fault: Some(Fault { side: Side::B, reason: Reason::PortDown }) },
    ];
    assert_eq!(
        run_alone(&mut oam, Duration::ZERO, 99 * SECOND),
        expected.map(|action| (Duration::ZERO, action))
    );
}
