//! Lists the benchmark's rows: what each measures, and against which target.
//!
//! `main` takes [`all`] the rows, selects some by name, and runs each. A row prints its own results. Most
//! rows are a [`Comparison`] of pwfwd with other forwarders, or with itself under another load.

mod comparison;
mod dut;
mod ldp;
mod nic;
mod paced;
pub(crate) mod peers;
mod scale;
mod target;

use anyhow::Result;

use self::comparison::Comparison;
use self::dut::Dut;
use crate::forwarders::Forwarder;
use crate::looped::Loop;
use crate::memif::Load;
use crate::nic::scenario::Scenario;
use crate::settings::Settings;
use crate::testbed::{Service, Testbed};

const ETHERNET: Testbed = Testbed::of(Service::Vlans);
/// The simple IMIX: seven, four and one frames of 64, 594 and 1,518 octets. These lengths leave out the FCS.
const IMIX: &str = "60,60,60,60,60,60,60,590,590,590,590,1514";

type Run = Box<dyn Fn(&Settings) -> Result<()>>;

pub(crate) struct Row {
    pub(crate) name: String,
    pub(crate) title: &'static str,
    pub(crate) run: Run,
    pub(crate) needs_two_cpus: bool,
    /// The scenarios that pwfwd runs on the NIC stand-in: the row's own, and then any it is compared with.
    pub(crate) nic_scenarios: Vec<Scenario>,
}

impl Row {
    fn new(
        name: impl Into<String>,
        title: &'static str,
        run: impl Fn(&Settings) -> Result<()> + 'static,
    ) -> Self {
        Self { name: name.into(), title, run: Box::new(run), needs_two_cpus: true, nic_scenarios: Vec::new() }
    }

    fn comparison(name: impl Into<String>, title: &'static str, comparison: Comparison) -> Self {
        let (needs_two_cpus, nic_scenarios) = (comparison.needs_two_cpus(), comparison.nic_scenarios());
        Self {
            needs_two_cpus,
            nic_scenarios,
            ..Self::new(name, title, move |settings| comparison.run(settings))
        }
    }
}

pub(crate) fn all() -> Vec<Row> {
    let on_nic = |(name, title, comparison)| Row::comparison(format!("nic-{name}"), title, comparison);
    let mut rows: Vec<_> = nic::all().into_iter().map(on_nic).collect();
    rows.extend(on_memif("encap").into_iter().zip(on_memif("decap")).flat_map(<[Row; 2]>::from));
    let encap = |forwarder, testbed| Dut::Memif(forwarder, Load { testbed, direction: "encap" });
    let policed = Comparison::of(
        "policed",
        encap(Forwarder::Pwfwd, Testbed { is_policed: true, ..Testbed::FRAME_RELAY }),
    )
    .against("not policed", encap(Forwarder::Pwfwd, Testbed::FRAME_RELAY), Some(0.85));
    let limit = Comparison::of(
        "testpmd io",
        encap(Forwarder::Testpmd { mode: "io", burst: 256 }, Testbed::FRAME_RELAY),
    )
    .against("testpmd mac", encap(Forwarder::TESTPMD_MAC, Testbed::FRAME_RELAY), None);
    rows.push(Row::comparison("police", "fr-encap with a policer that passes everything", policed));
    rows.push(Row::comparison(
        "generator",
        "a forwarder that touches no packet, to show the generator's reserve",
        limit,
    ));
    rows.extend(on_rings());
    rows.push(Row::new(
        "zero-loss",
        "the highest rate without loss (RFC 2544), Frame Relay in UDP",
        paced::zero_loss,
    ));
    rows.push(Row::new(
        "latency",
        "round trip from the generator, Frame Relay in UDP, encap",
        paced::latency,
    ));
    rows.push(Row::new("scale", "start, scrape and memory by the number of pseudowires", scale::run));
    rows.push(Row::new("ldp", "two PEs signal their pseudowires over memif", ldp::run));
    rows.push(Row::new("peers", "control-plane time and memory by the number of LDP peers", peers::run));
    rows
}

/// Returns the rows that are measured on memif in both directions, for one `direction`.
fn on_memif(direction: &'static str) -> [Row; 5] {
    let run = |forwarder, testbed| Dut::Memif(forwarder, Load { testbed, direction });
    let against_testpmd = |testbed, target| {
        Comparison::of("pwfwd", run(Forwarder::Pwfwd, testbed)).against(
            "testpmd mac",
            run(Forwarder::TESTPMD_MAC, testbed),
            Some(target),
        )
    };
    let (bare, wide) = (Testbed::of(Service::BareEthernet), Testbed::of(Service::WideFrameRelay));
    let ethernet = against_testpmd(ETHERNET, 0.9)
        .against("Open vSwitch", run(Forwarder::OpenVswitch, bare), Some(2.3))
        .against("VPP", run(Forwarder::Vpp, bare), Some(if direction == "encap" { 1.6 } else { 1.25 }));
    let many = Comparison::of("128,000", run(Forwarder::Pwfwd, Testbed { pseudowires: 128_000, ..wide }))
        .against("256", run(Forwarder::Pwfwd, wide), Some(0.6));
    [
        (
            "fr",
            "memif, Frame Relay in UDP, 256 DLCIs, 60 octets",
            against_testpmd(Testbed::FRAME_RELAY, 0.85),
        ),
        ("eth", "memif, Ethernet, 256 VLANs, 60 octets", ethernet),
        (
            "imix",
            "memif, Frame Relay in UDP, IMIX",
            against_testpmd(Testbed { sizes: IMIX, ..Testbed::FRAME_RELAY }, 0.9),
        ),
        (
            "1500",
            "memif, Frame Relay in UDP, 1,500 octets",
            against_testpmd(Testbed { sizes: "1500", ..Testbed::FRAME_RELAY }, 0.9),
        ),
        ("many", "memif, Frame Relay in UDP, 60 octets, pseudowires hit at random", many),
    ]
    .map(|(name, title, comparison)| Row::comparison(format!("{name}-{direction}"), title, comparison))
}

/// Returns the rows that are measured on looped `net_ring` ports.
fn on_rings() -> [Row; 4] {
    let looped = |testbed, workers, is_scraped| Dut::Looped(Loop { testbed, workers, is_scraped });
    let against_testpmd = |testbed| {
        Comparison::of("pwfwd", looped(testbed, 1, false)).against(
            "testpmd mac",
            Dut::LoopedTestpmd(256),
            Some(0.5),
        )
    };
    let plain = looped(Testbed::FRAME_RELAY, 1, false);
    let workers = Comparison::of("two workers", looped(Testbed::FRAME_RELAY, 2, false)).against(
        "one worker",
        plain,
        Some(1.8),
    );
    let scraped = Comparison::of("scraped", looped(Testbed::FRAME_RELAY, 1, true)).against(
        "not scraped",
        plain,
        Some(0.95),
    );
    [
        Row::comparison(
            "ring-fr",
            "looped net_ring ports, bare Frame Relay, 256 DLCIs, 60 octets",
            against_testpmd(Testbed::FRAME_RELAY),
        ),
        Row::comparison(
            "ring-eth",
            "looped net_ring ports, Ethernet, 256 VLANs, 60 octets",
            against_testpmd(ETHERNET),
        ),
        Row::comparison("workers", "ring-fr, with a loop for each worker", workers),
        Row::comparison("scraped", "ring-fr, scraped every second", scraped),
    ]
}
