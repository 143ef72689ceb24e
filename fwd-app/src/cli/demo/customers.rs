//! The demonstration's customers. Each service has one at each PE, which sends at a set rate and verifies
//! what the other sent.
//!
//! The caller connects once, and then calls [`Customers::send`] and [`Customers::receive`] in a loop.

use std::time::Duration;

use anyhow::{Context, Result};

use super::network::{Network, SERVICES, Service};
use crate::traffic::{FrameForm, FrameSet, MemifClient, MemifLink, Mix, Stream};

/// The most frames in flight for each service and direction. The windows of all services together fit in the
/// core's ring.
const WINDOW: usize = 768;

/// The frame and octet counts of one service, summed over both directions.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) sent: u64,
    pub(super) verified: u64,
    pub(super) octets: u64,
}

/// One service's customer at one PE.
struct End {
    link: MemifLink,
    /// The frames that this customer sends. The same stream verifies them at the other PE.
    stream: Stream,
    /// How many frames of the schedule have been sent or skipped.
    offered: u64,
}

pub(super) struct Customers(Vec<(&'static Service, [End; 2])>);

impl Customers {
    pub(super) fn connect(network: &Network) -> Result<Self> {
        let configs = [network.config(0)?, network.config(1)?];
        let mut client = MemifClient::start(network.cpus.clone(), 2 * SERVICES.len(), false)?;
        let mut end = |port: usize, pe: usize| {
            let config = &configs[pe];
            let mix = Mix {
                config,
                pseudowires: config.pseudowires.iter().filter(|pw| pw.port == port).collect(),
                sizes: SERVICES[port].sizes,
                sent: FrameForm::FromCustomer,
                expected: FrameForm::FromCustomer,
                rewritten_macs: None,
                redraw: false,
            };
            let stream = Stream::new(FrameSet::new(&mix, client.pool)?, WINDOW);
            anyhow::Ok(End { stream, link: client.connect(config, port)?, offered: 0 })
        };
        let ends =
            SERVICES.iter().enumerate().map(|(port, service)| Ok((service, [end(port, 0)?, end(port, 1)?])));
        let mut customers = Self(ends.collect::<Result<_>>()?);
        // The first poll fills the receive rings with buffers, which the PEs need before they can send.
        customers.receive()?;
        Ok(customers)
    }

    /// Sends the frames that are due after `elapsed`, and returns how many. Frames that are more than 100 ms
    /// overdue are skipped, so a slow host shows a lower rate and no loss.
    pub(super) fn send(&mut self, elapsed: Duration) -> u64 {
        let mut count = 0;
        for (service, ends) in &mut self.0 {
            let due = (elapsed.as_secs_f64() * f64::from(service.rate)) as u64;
            for end in ends {
                end.offered = end.offered.max(due.saturating_sub(u64::from(service.rate) / 10));
                let sent = end.stream.send(&mut end.link.tx, due - end.offered);
                end.offered += sent;
                count += sent;
            }
        }
        count
    }

    /// Verifies the frames that have arrived, and returns how many.
    pub(super) fn receive(&mut self) -> Result<u64> {
        let mut count = 0;
        for (service, [west, east]) in &mut self.0 {
            count += west
                .stream
                .receive(&mut east.link.rx)
                .with_context(|| format!("{} from PE 1", service.title))?;
            count += east
                .stream
                .receive(&mut west.link.rx)
                .with_context(|| format!("{} from PE 2", service.title))?;
        }
        Ok(count)
    }

    /// Returns the totals of each service, in the order of [`SERVICES`].
    pub(super) fn totals(&self) -> Vec<Totals> {
        let both = |(_, [End { stream: west, .. }, End { stream: east, .. }]): &(_, [End; 2])| Totals {
            sent: west.sent + east.sent,
            verified: west.verified + east.verified,
            octets: west.octets + east.octets,
        };
        self.0.iter().map(both).collect()
    }
}
