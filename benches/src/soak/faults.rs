//! Each fault: how it is caused, and what shows that it has happened.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::books::Scrape;
use super::network::{Network, TRIAL};

pub(super) struct Turn {
    /// The PE that is struck, where a fault has one.
    pub(super) pe: usize,
    /// How many frames to send under harm in the core.
    pub(super) frames: i64,
}

/// What a fault excuses in the books.
#[derive(Clone, Copy)]
pub(super) enum Excuse {
    None,
    /// What was in the rings of this link of the PE struck.
    Link(&'static str),
    /// The second PE's counters have started afresh.
    NewPeer,
}

pub(super) struct Fault {
    pub(super) name: &'static str,
    /// What `inject` counts.
    pub(super) evidence: &'static str,
    pub(super) excuse: Excuse,
    /// Returns once the cause has ended.
    pub(super) inject: fn(&mut Network, &Turn) -> Result<i64>,
}

const fn fault(
    name: &'static str,
    evidence: &'static str,
    inject: fn(&mut Network, &Turn) -> Result<i64>,
) -> Fault {
    Fault { name, evidence, excuse: Excuse::None, inject }
}

pub(super) const ALL: [Fault; 10] = [
    fault("loss", "packets dropped, each counted as a gap", loss),
    fault("duplication", "duplicates dropped as late", duplication),
    fault("reordering", "packets overtaken and dropped as late", reordering),
    Fault {
        excuse: Excuse::Link("core"),
        ..fault("core link flap", "pseudowires went down", |network, turn| {
            flap(network, turn.pe, "core", turn.pe)
        })
    },
    Fault {
        excuse: Excuse::Link("customer"),
        ..fault("customer link flap", "pseudowires went down at the far PE", |network, turn| {
            flap(network, turn.pe, "customer", 1 - turn.pe)
        })
    },
    fault("reload", "reloads applied or refused, with no loss", reloads),
    fault("stalled customer", "frames dropped as queue_full", stalled_customer),
    fault("stalled scraper", "octets stuck on their way to it, with no loss", stalled_scraper),
    fault("exhausted pool", "frames found no buffer for their fragments", exhausted_pool),
    Fault { excuse: Excuse::NewPeer, ..fault("killed peer", "BFD sessions failed", killed_peer) },
];

fn gaps(scrape: &Scrape) -> i64 {
    scrape.sum("pw_sequence_lost_total", &[])
}

fn late(scrape: &Scrape) -> i64 {
    scrape.drops("out_of_order")
}

/// By how much each grew while the core did harm.
struct Damage {
    harmed: i64,
    gaps: i64,
    late: i64,
    undelivered: i64,
}

fn harm(network: &mut Network, harm: &str, frames: i64) -> Result<Damage> {
    let counts = |network: &mut Network| -> Result<_> {
        let undelivered = network.total(|tally| tally.sent - tally.verified);
        Ok([network.total(|tally| tally.harmed), network.count(gaps)?, network.count(late)?, undelivered])
    };
    let before = counts(network)?;
    network.order(&format!("harm {harm}"))?;
    network.pour(frames)?;
    network.order("harm none")?;
    // A gap shows only with the pseudowire's next packet.
    network.carry(TRIAL)?;
    network.heal()?;
    let after = counts(network)?;
    let [harmed, gaps, late, undelivered] = std::array::from_fn(|at| after[at] - before[at]);
    Ok(Damage { harmed, gaps, late, undelivered })
}

fn loss(network: &mut Network, turn: &Turn) -> Result<i64> {
    let Damage { harmed, gaps, late, undelivered } = harm(network, "loss", turn.frames)?;
    ensure!(
        gaps == harmed && late == 0 && undelivered <= harmed,
        "{harmed} lost packets made {gaps} gaps and {late} late ones, and cost {undelivered} frames"
    );
    Ok(gaps)
}

/// Late fragments of one frame may count as one, so only the count of whole frames is exact.
fn duplication(network: &mut Network, turn: &Turn) -> Result<i64> {
    let uncounted = |network: &mut Network| -> Result<_> {
        let of_fragments = |scrape: &Scrape| scrape.sum("pw_drops_total", &["pw=\"cut", "\"out_of_order\""]);
        let doubled = network.total(|tally| tally.given.whole - tally.taken.whole);
        Ok(doubled - network.count(|scrape| late(scrape) - of_fragments(scrape))?)
    };
    let before = uncounted(network)?;
    let Damage { harmed, gaps, late, undelivered } = harm(network, "duplication", turn.frames)?;
    let uncounted = uncounted(network)? - before;
    ensure!(
        uncounted == 0 && late <= harmed && gaps == 0 && undelivered == 0,
        "{harmed} duplicates made {gaps} gaps and {late} late packets, cost {undelivered} frames, and left \
         {uncounted} uncounted"
    );
    Ok(late)
}

/// A packet that is moved is late only if one of its own pseudowire gets ahead.
fn reordering(network: &mut Network, turn: &Turn) -> Result<i64> {
    let Damage { harmed, gaps, late, undelivered } = harm(network, "reordering", turn.frames)?;
    ensure!(
        late <= gaps && gaps <= harmed && undelivered <= gaps,
        "{harmed} delayed packets made {gaps} gaps and {late} late ones, and cost {undelivered} frames"
    );
    Ok(late)
}

/// Waits until a count of a PE is above `before`, and returns by how much.
fn rise(network: &mut Network, pe: usize, before: i64, pick: impl Fn(&Scrape) -> i64) -> Result<i64> {
    network.eventually(|network| {
        let now = pick(&network.scrape(pe)?);
        ensure!(now > before, "PE {} does not count it", pe + 1);
        Ok(now - before)
    })
}

/// Waits until frames that enter this PE arrive.
fn flows(network: &mut Network, way: usize) -> Result<()> {
    let before = network.order("tally")?[way].verified;
    network.eventually(|network| {
        ensure!(network.tallies[way].verified > before + TRIAL, "nothing arrives from PE {}", way + 1);
        Ok(())
    })
}

fn flap(network: &mut Network, pe: usize, link: &str, witness: usize) -> Result<i64> {
    let up = network.scrape(witness)?.sum("pw_up", &[]);
    network.flood()?;
    flows(network, pe)?;
    network.order(&format!("unplug {pe} {link}"))?;
    network.eventually(|network| {
        let still_up = network.scrape(witness)?.sum("pw_up", &[]);
        ensure!(still_up == 0, "{still_up} pseudowires of PE {} stay up", witness + 1);
        Ok(())
    })?;
    network.order(&format!("plug {pe} {link}"))?;
    Ok(up)
}

fn reloads(network: &mut Network, turn: &Turn) -> Result<i64> {
    let counted = |scrape: &Scrape| scrape.sum("reloads_total", &[]);
    let (pe, before) = (turn.pe, network.count(counted)?);
    network.carry_during(|network| {
        for is_altered in [true, false].repeat(3) {
            ensure!(network.reload(pe, "ports: [").is_err(), "a broken file is taken");
            network.reload(pe, &network.config(pe, is_altered))?;
            let extra = network.scrape(pe)?.sum("pw_info", &["pw=\"extra"]);
            ensure!((extra > 0) == is_altered, "the file is not in force");
            flows(network, pe)?;
        }
        Ok(())
    })?;
    Ok(network.count(counted)? - before)
}

fn stalled_customer(network: &mut Network, turn: &Turn) -> Result<i64> {
    let refused = |scrape: &Scrape| scrape.sum("pw_drops_total", &["\"decap\"", "\"queue_full\""]);
    let (pe, before) = (turn.pe, refused(&network.scrape(turn.pe)?));
    network.order(&format!("stall {pe} customer"))?;
    network.flood()?;
    rise(network, pe, before, refused)?;
    flows(network, pe)?;
    network.order(&format!("resume {pe} customer"))?;
    rise(network, pe, before, refused)
}

/// More clients than the server keeps never finish their requests, and one asks for much and reads nothing.
fn stalled_scraper(network: &mut Network, turn: &Turn) -> Result<i64> {
    let server = network.pes[turn.pe].metrics;
    let client = |request: &str| -> Result<_> {
        let mut stream = TcpStream::connect(server)?;
        stream.write_all(request.as_bytes())?;
        Ok(stream)
    };
    network.carry_during(|network| {
        let _mute = (0..80).map(|_| client("GET /metr")).collect::<Result<Vec<_>>>()?;
        let deaf = client(&"GET /metrics HTTP/1.1\r\nHost: pe\r\n\r\n".repeat(400))?;
        let mut last = 0;
        network.eventually(|network| {
            flows(network, turn.pe)?;
            network.scrape(turn.pe)?;
            let waiting = unsent_to(&deaf)?;
            ensure!(
                std::mem::replace(&mut last, waiting) == waiting && waiting > 0,
                "the scraper is not stuck"
            );
            Ok(waiting)
        })
    })
}

/// The octets in the send buffer at the other end of a connection within this host.
fn unsent_to(client: &TcpStream) -> Result<i64> {
    let ends = [client.peer_addr()?, client.local_addr()?].map(|end| format!(":{:04X}", end.port()));
    let of_server = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, local, remote, _, queues, ..] if local.ends_with(&ends[0]) && remote.ends_with(&ends[1]) => {
            i64::from_str_radix(queues.split(':').next()?, 16).ok()
        }
        _ => None,
    };
    Ok(fs::read_to_string("/proc/net/tcp")?.lines().find_map(of_server).unwrap_or(0))
}

/// No input can empty a pool, so the PE's worker is told to hoard it.
fn exhausted_pool(network: &mut Network, turn: &Turn) -> Result<i64> {
    let pe = turn.pe;
    let leave = |network: &mut Network, buffers: &str| {
        let process = &mut network.pes[pe].process;
        process.signal(Signal::SIGUSR1)?;
        process.wait_for(&format!("fault injection: leaving {buffers} buffers"))
    };
    let refused =
        |scrape: &Scrape| scrape.sum("pw_drops_total", &["pw=\"cut", "\"encap\"", "\"queue_full\""]);
    network.flood()?;
    leave(network, "no")?;
    let mut last = 0;
    network.eventually(|network| {
        let scrape = network.scrape(pe)?;
        let received = scrape.sum("port_packets_total", &["\"rx\""]);
        // Those that are still free lie in the control thread's cache, out of the worker's reach.
        let [free, used] = scrape.buffers();
        ensure!(
            std::mem::replace(&mut last, received) == received && used > 10 * free,
            "PE {} does not run out of buffers",
            pe + 1
        );
        Ok(())
    })?;
    let before = refused(&network.scrape(pe)?);
    leave(network, "a few")?;
    let refusals = rise(network, pe, before, refused)?;
    leave(network, "all")?;
    Ok(refusals)
}

/// It is always the second PE, so that the first shows what a whole run leaves behind.
fn killed_peer(network: &mut Network, _: &Turn) -> Result<i64> {
    let failures = |scrape: &Scrape| scrape.sum("pw_bfd_failures_total", &[]);
    let before = failures(&network.scrape(0)?);
    network.flood()?;
    flows(network, 1)?;
    // Dropping it sends SIGKILL.
    network.pes.truncate(1);
    rise(network, 0, before, failures)?;
    network.restart_peer()?;
    rise(network, 0, before, failures)
}
