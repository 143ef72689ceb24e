//! What is measured, and against which target.

mod contender;
mod contest;
mod ldp;
mod paced;
mod scale;

use anyhow::Result;

use self::contender::Contender;
use self::contest::Contest;
use crate::Rig;
use crate::looped::Loop;
use crate::memif::{Forwarder, Load};
use crate::plant::{Plant, Service};

const FRAME_RELAY: Plant = Plant::of(Service::FrameRelay);
const ETHERNET: Plant = Plant::of(Service::Vlans);
const TESTPMD: Forwarder = Forwarder::Testpmd { mode: "mac", burst: 256 };
/// Seven, four and one frames of 64, 594 and 1,518 octets with their FCS.
const IMIX: &str = "60,60,60,60,60,60,60,590,590,590,590,1514";

type Run = Box<dyn Fn(&Rig) -> Result<()>>;

pub(crate) struct Row {
    pub(crate) name: String,
    pub(crate) title: &'static str,
    pub(crate) run: Run,
}

impl Row {
    fn new(name: impl Into<String>, title: &'static str, run: impl Fn(&Rig) -> Result<()> + 'static) -> Self {
        Self { name: name.into(), title, run: Box::new(run) }
    }

    fn contest(name: impl Into<String>, title: &'static str, contest: Contest) -> Self {
        Self::new(name, title, move |rig| contest.run(rig))
    }
}

pub(crate) fn all() -> Vec<Row> {
    let mut rows: Vec<_> =
        on_memif("encap").into_iter().zip(on_memif("decap")).flat_map(<[Row; 2]>::from).collect();
    let encap = |forwarder, plant| Contender::Memif(forwarder, Load { plant, direction: "encap" });
    let policed = Contest::of("policed", encap(Forwarder::Pwfwd, Plant { is_policed: true, ..FRAME_RELAY }))
        .against("not policed", encap(Forwarder::Pwfwd, FRAME_RELAY), Some(0.85));
    let limit = Contest::of("testpmd io", encap(Forwarder::Testpmd { mode: "io", burst: 256 }, FRAME_RELAY))
        .against("testpmd mac", encap(TESTPMD, FRAME_RELAY), None);
    rows.push(Row::contest("police", "fr-encap with a policer that passes everything", policed));
    rows.push(Row::contest(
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
    rows
}

fn on_memif(direction: &'static str) -> [Row; 5] {
    let run = |forwarder, plant| Contender::Memif(forwarder, Load { plant, direction });
    let near_testpmd = |plant, target| {
        Contest::of("pwfwd", run(Forwarder::Pwfwd, plant)).against(
            "testpmd mac",
            run(TESTPMD, plant),
            Some(target),
        )
    };
    let (bare, wide) = (Plant::of(Service::BareEthernet), Plant::of(Service::WideFrameRelay));
    let ethernet = near_testpmd(ETHERNET, 0.9)
        .against("Open vSwitch", run(Forwarder::OpenVswitch, bare), Some(2.3))
        .against("VPP", run(Forwarder::Vpp, bare), Some(if direction == "encap" { 1.6 } else { 1.25 }));
    let many = Contest::of("128,000", run(Forwarder::Pwfwd, Plant { pseudowires: 128_000, ..wide })).against(
        "256",
        run(Forwarder::Pwfwd, wide),
        Some(0.6),
    );
    [
        ("fr", "memif, Frame Relay in UDP, 256 DLCIs, 60 octets", near_testpmd(FRAME_RELAY, 0.85)),
        ("eth", "memif, Ethernet, 256 VLANs, 60 octets", ethernet),
        ("imix", "memif, Frame Relay in UDP, IMIX", near_testpmd(Plant { sizes: IMIX, ..FRAME_RELAY }, 0.9)),
        (
            "1500",
            "memif, Frame Relay in UDP, 1,500 octets",
            near_testpmd(Plant { sizes: "1500", ..FRAME_RELAY }, 0.9),
        ),
        ("many", "memif, Frame Relay in UDP, 60 octets, pseudowires hit at random", many),
    ]
    .map(|(name, title, contest)| Row::contest(format!("{name}-{direction}"), title, contest))
}

fn on_rings() -> [Row; 4] {
    let looped = |plant, workers, is_scraped| Contender::Looped(Loop { plant, workers, is_scraped });
    let near_testpmd = |plant| {
        Contest::of("pwfwd", looped(plant, 1, false)).against(
            "testpmd mac",
            Contender::LoopedTestpmd(256),
            Some(0.5),
        )
    };
    let plain = looped(FRAME_RELAY, 1, false);
    let workers =
        Contest::of("two workers", looped(FRAME_RELAY, 2, false)).against("one worker", plain, Some(1.8));
    let scraped =
        Contest::of("scraped", looped(FRAME_RELAY, 1, true)).against("not scraped", plain, Some(0.95));
    [
        Row::contest(
            "ring-fr",
            "looped net_ring ports, bare Frame Relay, 256 DLCIs, 60 octets",
            near_testpmd(FRAME_RELAY),
        ),
        Row::contest(
            "ring-eth",
            "looped net_ring ports, Ethernet, 256 VLANs, 60 octets",
            near_testpmd(ETHERNET),
        ),
        Row::contest("workers", "ring-fr, with a loop for each worker", workers),
        Row::contest("scraped", "ring-fr, scraped every second", scraped),
    ]
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}
