//! Follows the kernel's neighbours and links.
//!
//! A notification only says what to read again. So an old one cannot overwrite newer knowledge, and after
//! an overrun it is enough to read everything.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::{FutureExt, Stream, StreamExt};
use fwd_core::wire::ethernet::MacAddr;
use rtnetlink::Handle;
use rtnetlink::constants::{RTMGRP_LINK, RTMGRP_NEIGH};
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::sys::{AsyncSocket, SocketAddr};
use tokio::sync::mpsc;

use super::neighbour::{Neighbour, RETRY_INTERVAL};
use super::netlink::{self, NeighbourId};

/// Links are read this often even without a notification.
const LINK_INTERVAL: Duration = Duration::from_secs(5);

type Notification = NetlinkPayload<RouteNetlinkMessage>;

/// Sent on first knowledge and on every change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Neighbour { ifindex: u32, address: IpAddr, mac: Option<MacAddr> },
    Link { ifindex: u32, up: bool },
}

/// Following ends when the last clone is dropped. Watching a thing twice changes nothing.
#[derive(Clone, Debug)]
pub(crate) struct NetlinkMonitor(mpsc::UnboundedSender<Order>);

impl NetlinkMonitor {
    /// Needs a tokio runtime, on which `events` is called.
    pub(crate) fn start(events: impl FnMut(Event) + Send + 'static) -> anyhow::Result<Self> {
        // Notifications have their own socket, so that an overrun loses no answer.
        let (mut connection, _, notifications) =
            rtnetlink::new_connection().context("cannot open a netlink socket")?;
        let groups = SocketAddr::new(0, RTMGRP_LINK | RTMGRP_NEIGH);
        connection.socket_mut().socket_mut().bind(&groups).context("cannot subscribe to netlink")?;
        let task = Task { kernel: netlink::connect()?, events: Box::new(events), watches: HashMap::new() };
        let (sender, orders) = mpsc::unbounded_channel();
        let listener = tokio::spawn(connection);
        tokio::spawn(async move {
            task.run(orders, notifications.map(|(message, _)| message.payload)).await;
            listener.abort();
        });
        Ok(Self(sender))
    }

    /// Resolves `address` now, and keeps it fresh.
    pub(crate) fn watch_neighbour(&self, ifindex: u32, address: IpAddr) {
        self.order(Order::Watch(Subject::Neighbour((ifindex, address))));
    }

    pub(crate) fn forget_neighbour(&self, ifindex: u32, address: IpAddr) {
        self.order(Order::Forget(Subject::Neighbour((ifindex, address))));
    }

    pub(crate) fn watch_link(&self, ifindex: u32) {
        self.order(Order::Watch(Subject::Link(ifindex)));
    }

    pub(crate) fn forget_link(&self, ifindex: u32) {
        self.order(Order::Forget(Subject::Link(ifindex)));
    }

    fn order(&self, order: Order) {
        // The task is gone only when the runtime is, and then nobody waits for events.
        let _ = self.0.send(order);
    }
}

enum Order {
    Watch(Subject),
    Forget(Subject),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Subject {
    Neighbour(NeighbourId),
    Link(u32),
}

struct Watch {
    next_look: Instant,
    /// Whether the last look failed, and was logged.
    failing: bool,
    neighbour: Neighbour,
    link_up: Option<bool>,
}

impl Watch {
    fn new() -> Self {
        Self { next_look: Instant::now(), failing: false, neighbour: Neighbour::default(), link_up: None }
    }

    async fn look(&mut self, subject: Subject, kernel: &Handle, events: &mut Events) -> io::Result<()> {
        self.next_look = Instant::now() + RETRY_INTERVAL;
        match subject {
            Subject::Link(ifindex) => {
                let up = netlink::link_is_up(kernel, ifindex).await?;
                self.next_look = Instant::now() + LINK_INTERVAL;
                if self.link_up.replace(up) != Some(up) {
                    events(Event::Link { ifindex, up });
                }
                Ok(())
            }
            Subject::Neighbour(id @ (ifindex, address)) => {
                let entry = netlink::neighbour_entry(kernel, id).await?;
                let decision = self.neighbour.observe(entry, Instant::now());
                self.next_look = decision.next_look;
                let requested = match decision.request {
                    Some(request) => netlink::request(kernel, id, request).await,
                    None => Ok(()),
                };
                if let Some(mac) = decision.report {
                    events(Event::Neighbour { ifindex, address, mac });
                }
                requested
            }
        }
    }
}

type Events = Box<dyn FnMut(Event) + Send>;

struct Task {
    kernel: Handle,
    events: Events,
    watches: HashMap<Subject, Watch>,
}

impl Task {
    async fn run(
        mut self,
        mut orders: mpsc::UnboundedReceiver<Order>,
        mut notifications: impl Stream<Item = Notification> + Unpin,
    ) {
        loop {
            let next_look = self.watches.values().map(|watch| watch.next_look).min();
            let next_look = next_look.unwrap_or_else(|| Instant::now() + LINK_INTERVAL);
            tokio::select! {
                order = orders.recv() => match order {
                    Some(Order::Watch(subject)) => _ = self.watches.entry(subject).or_insert_with(Watch::new),
                    Some(Order::Forget(subject)) => _ = self.watches.remove(&subject),
                    None => return,
                },
                Some(notification) = notifications.next() => self.notice(&notification),
                () = tokio::time::sleep_until(next_look.into()) => {}
            }
            while let Some(Some(notification)) = notifications.next().now_or_never() {
                self.notice(&notification);
            }
            self.look_at_what_is_due().await;
        }
    }

    fn notice(&mut self, notification: &Notification) {
        use RouteNetlinkMessage::{DelLink, DelNeighbour, NewLink, NewNeighbour};
        let now = Instant::now();
        let subject = match notification {
            NetlinkPayload::InnerMessage(NewLink(link) | DelLink(link)) => {
                Some(Subject::Link(link.header.index))
            }
            NetlinkPayload::InnerMessage(NewNeighbour(entry) | DelNeighbour(entry)) => {
                netlink::neighbour_id(entry).map(Subject::Neighbour)
            }
            NetlinkPayload::Overrun(_) => {
                return self.watches.values_mut().for_each(|watch| watch.next_look = now);
            }
            _ => None,
        };
        if let Some(watch) = subject.and_then(|subject| self.watches.get_mut(&subject)) {
            watch.next_look = now;
        }
    }

    async fn look_at_what_is_due(&mut self) {
        let now = Instant::now();
        for (&subject, watch) in self.watches.iter_mut().filter(|(_, watch)| watch.next_look <= now) {
            let looked = watch.look(subject, &self.kernel, &mut self.events).await;
            if let (Err(error), false) = (&looked, watch.failing) {
                let denied = error.kind() == io::ErrorKind::PermissionDenied;
                let fix = if denied { ": run as root, or grant CAP_NET_ADMIN" } else { "" };
                tracing::warn!(?subject, %error, "Linux refuses a netlink request{fix}");
            }
            watch.failing = looked.is_err();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_overrun_has_everything_read_again() {
        let mut task =
            Task { kernel: netlink::connect().unwrap(), events: Box::new(drop), watches: HashMap::new() };
        for subject in [Subject::Link(1), Subject::Neighbour((1, IpAddr::from([192, 0, 2, 1])))] {
            task.watches
                .insert(subject, Watch { next_look: Instant::now() + 1000 * LINK_INTERVAL, ..Watch::new() });
        }
        task.notice(&NetlinkPayload::Overrun(Vec::new()));
        assert!(task.watches.values().all(|watch| watch.next_look <= Instant::now()));
    }
}
