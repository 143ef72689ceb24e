//! Lists the rows that are measured on the NIC stand-in, with their traffic and their targets.

use super::comparison::Comparison;
use super::dut::Dut;
use crate::forwarders::Forwarder;
use crate::nic::scenario::{Circuits, Contracts, Core, Direction, Scenario, Workers};

/// A row's name without the prefix `nic-`, its title, and what it compares.
type NicRow = (String, &'static str, Comparison);

pub(super) fn all() -> Vec<NicRow> {
    let pairs = both_ways(Direction::Encap, "encap").into_iter().zip(both_ways(Direction::Decap, "decap"));
    pairs.flat_map(<[NicRow; 2]>::from).chain(one_way()).collect()
}

fn pwfwd(scenario: Scenario) -> Dut {
    Dut::Nic(Forwarder::Pwfwd, scenario)
}

/// Compares pwfwd with testpmd, which is fed the same frames on one CPU.
fn against_testpmd(name: &str, scenario: Scenario, target: Option<f64>) -> Comparison {
    let testpmd = Dut::Nic(Forwarder::TESTPMD_MAC, Scenario { workers: Workers::One, ..scenario });
    Comparison::of(name, pwfwd(scenario)).against("testpmd mac", testpmd, target)
}

fn both_ways(direction: Direction, suffix: &str) -> Vec<NicRow> {
    let of = |circuits| Scenario::of(circuits, direction);
    let share = |scenario, target| against_testpmd("pwfwd", scenario, Some(target));
    // A payload of these rows takes several packets or cells, so fewer payloads make as long a feed.
    let long = |scenario| against_testpmd("pwfwd", Scenario { payloads: 4096, ..scenario }, None);
    let lines = of(Circuits::Lines);
    let policed = Scenario { contracts: Contracts::All, ..lines };
    let vlans = share(of(Circuits::Vlans), 0.55)
        .against("Open vSwitch", Dut::Nic(Forwarder::OpenVswitch, of(Circuits::WholePort)), None)
        .against(
            "VPP",
            Dut::Nic(Forwarder::Vpp, of(Circuits::WholePort)),
            Some(if direction == Direction::Encap { 3.0 } else { 2.0 }),
        );
    // Both feeds are equally long, so that they cost the same.
    let wide = |dlcis| Scenario { payloads: 256_000, ..of(Circuits::WideLine(dlcis)) };
    let many = against_testpmd("128,000", wide(128_000), None).against("256", pwfwd(wide(256)), Some(0.7));
    let workers = Comparison::of("two workers", pwfwd(Scenario { workers: Workers::Two, ..policed }))
        .against("one worker", pwfwd(policed), Some(1.3));
    [
        ("vlans", "256 VLANs", vlans),
        ("one-line", "one line in UDP with 256 DLCIs", share(of(Circuits::OneLine), 0.5)),
        ("lines", "64 lines in UDP with 4 DLCIs each", share(lines, 0.45)),
        ("half", "the 64 lines and the 256 VLANs on one NIC", share(of(Circuits::LinesAndVlans), 0.45)),
        ("mix", "all framed payload types, on 300 lines and 128 VLANs", share(of(Circuits::Mixed), 0.4)),
        ("police-all", "the 64 lines with police and congestion", share(policed, 0.35)),
        (
            "police-third",
            "the 64 lines, with police and congestion on a third of the pseudowires",
            share(Scenario { contracts: Contracts::Third, ..lines }, 0.38),
        ),
        ("udp", "the 64 lines over MPLS in UDP", share(Scenario { core: Core::MplsUdp, ..lines }, 0.35)),
        ("l2tp", "the 64 lines over L2TPv3", share(Scenario { core: Core::L2tp, ..lines }, 0.35)),
        (
            "flow",
            "the 256 VLANs with flow labels, and 16 UDP flows in each",
            share(Scenario { core: Core::FlowLabels, ..of(Circuits::Vlans) }, 0.35),
        ),
        ("many", "one line in UDP with 128,000 DLCIs", many),
        (
            "cells",
            "64 ATM lines with 4 channels each, one cell in a packet",
            against_testpmd("pwfwd", of(Circuits::Cells(1)), None),
        ),
        ("packed", "the ATM channels, eight cells in a packet", long(of(Circuits::Cells(8)))),
        ("aal5", "the ATM channels, AAL5 frames of 1 to 12 cells", long(of(Circuits::Aal5))),
        (
            "fragments",
            "the 64 lines, 700 to 1,400 octets in two or three fragments",
            long(Scenario { core: Core::Narrow, ..lines }),
        ),
        ("workers", "nic-police-all with two workers behind one receive queue", workers),
    ]
    .map(|(name, title, comparison)| (format!("{name}-{suffix}"), title, comparison))
    .into()
}

fn one_way() -> [NicRow; 4] {
    let shaped = Scenario { is_shaped: true, ..Scenario::of(Circuits::Lines, Direction::Decap) };
    let local = |circuits| {
        let to_core = Scenario::of(circuits, Direction::Encap);
        against_testpmd("switched locally", Scenario { core: Core::Local, ..to_core }, None).against(
            "to a core",
            pwfwd(to_core),
            Some(1.0),
        )
    };
    [
        (
            "hand-off",
            "the 64 lines, decap, on a receiving lcore that owns no pseudowire",
            against_testpmd("receiving lcore", Scenario { workers: Workers::HandOffOnly, ..shaped }, None),
        ),
        (
            "shape-decap",
            "the 64 lines, each with a shaper that never fills",
            against_testpmd("pwfwd", shaped, Some(0.2)),
        ),
        ("local-lines", "the 64 lines, switched to 64 others", local(Circuits::Lines)),
        ("local-vlans", "the 256 VLANs, switched to 256 others", local(Circuits::Vlans)),
    ]
    .map(|(name, title, comparison)| (name.to_owned(), title, comparison))
}
