//! The customers at both ends, who send at set rates and verify what the other sent.

use std::time::Duration;

use anyhow::{Context, Result};

use super::network::{Network, SERVICES, Service};
use crate::traffic::{FrameForm, FrameSet, MemifClient, MemifLink, Mix, Stream};

/// Frames under way for each service and direction. Together they fit the core's ring.
const WINDOW: usize = 768;

/// Of one service, both ways together.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) sent: u64,
    pub(super) verified: u64,
    pub(super) octets: u64,
}

struct End {
    link: MemifLink,
    /// What this end sends.
    stream: Stream,
    /// Frames that have fallen due, whether or not there was room for them.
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
        // The first poll gives the PEs buffers to send into.
        customers.receive()?;
        Ok(customers)
    }

    /// Sends what is due by now, and returns how many frames. A slow host gets fewer, and loses none.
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

    /// Verifies what has arrived, and returns how many frames.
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

    /// By service.
    pub(super) fn totals(&self) -> Vec<Totals> {
        let both = |(_, [End { stream: west, .. }, End { stream: east, .. }]): &(_, [End; 2])| Totals {
            sent: west.sent + east.sent,
            verified: west.verified + east.verified,
            octets: west.octets + east.octets,
        };
        self.0.iter().map(both).collect()
    }
}
