//! The faults that the soak injects.
//!
//! Each entry of [`ALL`] has a function that causes the fault under traffic, checks that the PEs' counters
//! show it, and ends it. The caller then waits for the PEs to recover, and audits their counters.

use std::fs;
use std::io::Write;
use std::net::TcpStream;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::audit::Scrape;
use super::network::{Network, TRIAL_FRAMES};

/// The parameters of one injection of a fault.
pub(super) struct Injection {
    /// The index of the PE that suffers the fault. Faults in the core ignore it.
    pub(super) pe: usize,
    /// How many frames to send while the core drops, duplicates or reorders packets.
    pub(super) frames: i64,
}

/// The frames that the audit after a fault allows to be unaccounted for.
#[derive(Clone, Copy)]
pub(super) enum AllowedLoss {
    None,
    /// The frames in the rings of this link, `customer` or `core`, of the PE that suffered the fault.
    Link(&'static str),
    /// Any frames at the second PE, which was restarted and whose counters began again at zero.
    RestartedPeer,
}

pub(super) struct Fault {
    pub(super) name: &'static str,
    /// The words that follow the count from `inject` in the report.
    pub(super) evidence: &'static str,
    pub(super) allowed_loss: AllowedLoss,
    /// Causes the fault and ends it. It returns a count that shows that the fault had an effect.
    pub(super) inject: fn(&mut Network, &Injection) -> Result<i64>,
}

const fn fault(
    name: &'static str,
    evidence: &'static str,
    inject: fn(&mut Network, &Injection) -> Result<i64>,
) -> Fault {
    Fault { name, evidence, allowed_loss: AllowedLoss::None, inject }
}

pub(super) const ALL: [Fault; 10] = [
    fault("loss", "packets dropped, each counted as a gap", loss),
    fault("duplication", "duplicates dropped as late", duplication),
    fault("reordering", "packets overtaken and dropped as late", reordering),
    Fault {
        allowed_loss: AllowedLoss::Link("core"),
        ..fault("core link flap", "pseudowires went down", |network, injection| {
            flap(network, injection.pe, "core", injection.pe)
        })
    },
    Fault {
        allowed_loss: AllowedLoss::Link("customer"),
        ..fault("customer link flap", "pseudowires went down at the far PE", |network, injection| {
            flap(network, injection.pe, "customer", 1 - injection.pe)
        })
    },
    fault("reload", "reloads applied or refused, with no loss", reloads),
    fault("stalled customer", "frames dropped as queue_full", stalled_customer),
    fault("stalled scraper", "octets stuck in the send buffer, with no loss", stalled_scraper),
    fault("exhausted pool", "frames found no buffer for their fragments", exhausted_pool),
    Fault {
        allowed_loss: AllowedLoss::RestartedPeer,
        ..fault("killed peer", "BFD sessions failed", killed_peer)
    },
];

fn gaps(scrape: &Scrape) -> i64 {
    scrape.sum("pw_sequence_lost_total", &[])
}

fn late(scrape: &Scrape) -> i64 {
    scrape.drops("out_of_order")
}

/// The increase of each count while the core was impaired.
struct Effects {
    /// The packets that the core dropped, duplicated or delayed.
    impaired: i64,
    /// The sequence numbers that the PEs found missing.
    gaps: i64,
    /// The packets that the PEs dropped as out of order.
    late: i64,
    undelivered: i64,
}

/// Sends `frames` while the core applies an impairment: `loss`, `duplication` or `reordering`.
fn impair(network: &mut Network, impairment: &str, frames: i64) -> Result<Effects> {
    let counts = |network: &mut Network| -> Result<_> {
        let undelivered = network.total(|counts| counts.sent - counts.verified);
        Ok([network.total(|counts| counts.harmed), network.count(gaps)?, network.count(late)?, undelivered])
    };
    let before = counts(network)?;
    network.command(&format!("harm {impairment}"))?;
    network.send_lossy(frames)?;
    network.command("harm none")?;
    // A PE sees a gap only when the pseudowire's next packet arrives, so more frames must follow.
    network.send_lossless(TRIAL_FRAMES)?;
    network.wait_for_recovery()?;
    let after = counts(network)?;
    let [impaired, gaps, late, undelivered] = std::array::from_fn(|at| after[at] - before[at]);
    Ok(Effects { impaired, gaps, late, undelivered })
}

fn loss(network: &mut Network, injection: &Injection) -> Result<i64> {
    let Effects { impaired, gaps, late, undelivered } = impair(network, "loss", injection.frames)?;
    ensure!(
        gaps == impaired && late == 0 && undelivered <= impaired,
        "{impaired} lost packets made {gaps} gaps and {late} late ones, and cost {undelivered} frames"
    );
    Ok(gaps)
}

/// Checks that each duplicate is dropped as late. Several late fragments of one frame may count as one drop,
/// so only the count of whole frames is exact.
fn duplication(network: &mut Network, injection: &Injection) -> Result<i64> {
    let uncounted = |network: &mut Network| -> Result<_> {
        let fragmented_count =
            |scrape: &Scrape| scrape.sum("pw_drops_total", &["pw=\"fragmenting", "\"out_of_order\""]);
        let doubled = network.total(|counts| counts.given.whole - counts.taken.whole);
        Ok(doubled - network.count(|scrape| late(scrape) - fragmented_count(scrape))?)
    };
    let before = uncounted(network)?;
    let Effects { impaired, gaps, late, undelivered } = impair(network, "duplication", injection.frames)?;
    let uncounted = uncounted(network)? - before;
    ensure!(
        uncounted == 0 && late <= impaired && gaps == 0 && undelivered == 0,
        "{impaired} duplicates made {gaps} gaps and {late} late packets, cost {undelivered} frames, and left \
         {uncounted} uncounted"
    );
    Ok(late)
}

/// Checks the counts under reordering. A delayed packet is late only if another packet of its own pseudowire
/// overtakes it, so the number of delayed packets is only an upper bound.
fn reordering(network: &mut Network, injection: &Injection) -> Result<i64> {
    let Effects { impaired, gaps, late, undelivered } = impair(network, "reordering", injection.frames)?;
    ensure!(
        late <= gaps && gaps <= impaired && undelivered <= gaps,
        "{impaired} delayed packets made {gaps} gaps and {late} late ones, and cost {undelivered} frames"
    );
    Ok(late)
}

/// Waits until the count that `pick` takes from a PE's metrics is above `before`, and returns the increase.
fn wait_for_increase(
    network: &mut Network,
    pe: usize,
    before: i64,
    pick: impl Fn(&Scrape) -> i64,
) -> Result<i64> {
    network.eventually(|network| {
        let now = pick(&network.scrape(pe)?);
        ensure!(now > before, "PE {} does not count it", pe + 1);
        Ok(now - before)
    })
}

/// Waits until a trial's worth of the frames that enter PE `direction` have arrived at the far customer.
fn wait_for_traffic(network: &mut Network, direction: usize) -> Result<()> {
    let before = network.command("tally")?[direction].verified;
    network.eventually(|network| {
        ensure!(
            network.counts[direction].verified > before + TRIAL_FRAMES,
            "nothing arrives from PE {}",
            direction + 1
        );
        Ok(())
    })
}

/// Disconnects a link of `pe` under traffic, waits until every pseudowire of the PE `observer` is down, and
/// reconnects the link. Returns how many pseudowires went down.
fn flap(network: &mut Network, pe: usize, link: &str, observer: usize) -> Result<i64> {
    let up = network.scrape(observer)?.sum("pw_up", &[]);
    network.start_flood()?;
    wait_for_traffic(network, pe)?;
    network.command(&format!("unplug {pe} {link}"))?;
    network.eventually(|network| {
        let still_up = network.scrape(observer)?.sum("pw_up", &[]);
        ensure!(still_up == 0, "{still_up} pseudowires of PE {} stay up", observer + 1);
        Ok(())
    })?;
    network.command(&format!("plug {pe} {link}"))?;
    Ok(up)
}

/// Alternates broken and valid configuration files under traffic, none of which may be lost.
fn reloads(network: &mut Network, injection: &Injection) -> Result<i64> {
    let counted = |scrape: &Scrape| scrape.sum("reloads_total", &[]);
    let (pe, before) = (injection.pe, network.count(counted)?);
    network.send_lossless_during(|network| {
        for is_altered in [true, false].repeat(3) {
            ensure!(network.reload(pe, "ports: [").is_err(), "a broken file is taken");
            network.reload(pe, &network.config(pe, is_altered))?;
            let extra = network.scrape(pe)?.sum("pw_info", &["pw=\"extra"]);
            ensure!((extra > 0) == is_altered, "the file is not in force");
            wait_for_traffic(network, pe)?;
        }
        Ok(())
    })?;
    Ok(network.count(counted)? - before)
}

/// Makes a customer stop reading. The PE must count `queue_full` drops, and keep forwarding the other
/// direction.
fn stalled_customer(network: &mut Network, injection: &Injection) -> Result<i64> {
    let refused = |scrape: &Scrape| scrape.sum("pw_drops_total", &["\"decap\"", "\"queue_full\""]);
    let (pe, before) = (injection.pe, refused(&network.scrape(injection.pe)?));
    network.command(&format!("stall {pe} customer"))?;
    network.start_flood()?;
    wait_for_increase(network, pe, before, refused)?;
    wait_for_traffic(network, pe)?;
    network.command(&format!("resume {pe} customer"))?;
    wait_for_increase(network, pe, before, refused)
}

/// Stalls clients of the metrics server under traffic. More clients than the server admits never finish their
/// requests, and one more asks for 400 scrapes and reads nothing. Another scrape must still be answered.
fn stalled_scraper(network: &mut Network, injection: &Injection) -> Result<i64> {
    let server = network.pes[injection.pe].metrics;
    let client = |request: &str| -> Result<_> {
        let mut stream = TcpStream::connect(server)?;
        stream.write_all(request.as_bytes())?;
        Ok(stream)
    };
    network.send_lossless_during(|network| {
        let _unfinished = (0..80).map(|_| client("GET /metr")).collect::<Result<Vec<_>>>()?;
        let not_reading = client(&"GET /metrics HTTP/1.1\r\nHost: pe\r\n\r\n".repeat(400))?;
        let mut last = 0;
        network.eventually(|network| {
            wait_for_traffic(network, injection.pe)?;
            network.scrape(injection.pe)?;
            let waiting = unsent_to(&not_reading)?;
            ensure!(
                std::mem::replace(&mut last, waiting) == waiting && waiting > 0,
                "the scraper is not stuck"
            );
            Ok(waiting)
        })
    })
}

/// Returns the octets in the server's send buffer for the connection of `client`. Both ends must be on this
/// host.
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

/// Empties a PE's mbuf pool, and then leaves it a few buffers, which are enough to receive a frame but not to
/// fragment it. No traffic can empty a pool, so this uses the PE's fault injection, which SIGUSR1 steps
/// through.
fn exhausted_pool(network: &mut Network, injection: &Injection) -> Result<i64> {
    let pe = injection.pe;
    let leave_free = |network: &mut Network, buffers: &str| {
        let process = &mut network.pes[pe].process;
        process.signal(Signal::SIGUSR1)?;
        process.wait_for(&format!("leaving {buffers} buffers"))
    };
    let refused =
        |scrape: &Scrape| scrape.sum("pw_drops_total", &["pw=\"fragmenting", "\"encap\"", "\"queue_full\""]);
    network.start_flood()?;
    leave_free(network, "no")?;
    let mut last = 0;
    network.eventually(|network| {
        let scrape = network.scrape(pe)?;
        let received = scrape.sum("port_packets_total", &["\"rx\""]);
        // The buffers that are still free are in the control thread's mempool cache, which the worker cannot
        // use.
        let [free, used] = scrape.buffers();
        ensure!(
            std::mem::replace(&mut last, received) == received && used > 10 * free,
            "PE {} does not run out of buffers",
            pe + 1
        );
        Ok(())
    })?;
    let before = refused(&network.scrape(pe)?);
    leave_free(network, "a few")?;
    let refusals = wait_for_increase(network, pe, before, refused)?;
    leave_free(network, "all")?;
    Ok(refusals)
}

/// Kills a PE and starts it again. It is always the second PE, so that the first lives through the whole soak
/// and shows any leak.
fn killed_peer(network: &mut Network, _: &Injection) -> Result<i64> {
    let failures = |scrape: &Scrape| scrape.sum("pw_bfd_failures_total", &[]);
    let before = failures(&network.scrape(0)?);
    network.start_flood()?;
    wait_for_traffic(network, 1)?;
    // Dropping the second PE sends it SIGKILL.
    network.pes.truncate(1);
    wait_for_increase(network, 0, before, failures)?;
    network.restart_peer()?;
    wait_for_increase(network, 0, before, failures)
}
