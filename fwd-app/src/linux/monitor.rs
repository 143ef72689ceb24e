//! Monitors the neighbour entries and the links that the control thread is interested in, over rtnetlink.
//!
//! The caller names them with [`NetlinkMonitor`]'s `watch_` methods, and gets an [`Event`] for each change. A
//! tokio task does the work, and also makes Linux resolve and refresh the neighbours.
//!
//! The contents of a netlink notification are never used: it only says which entry to read again. So a late
//! notification cannot overwrite newer state, and after an overrun it is enough to read everything.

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

/// The state of a watched neighbour or link. It is sent when first known, and then on every change. A `mac`
/// of `None` means that the neighbour is unresolved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Neighbour { ifindex: u32, address: IpAddr, mac: Option<MacAddr> },
    Link { ifindex: u32, up: bool },
}

/// A handle to the monitoring task, which ends when the last clone is dropped. Watching the same thing twice
/// has no further effect.
#[derive(Clone, Debug)]
pub(crate) struct NetlinkMonitor(mpsc::UnboundedSender<Command>);

impl NetlinkMonitor {
    /// Starts the task on the current tokio runtime, where it calls `events`.
    pub(crate) fn start(events: impl FnMut(Event) + Send + 'static) -> anyhow::Result<Self> {
        // Notifications have their own socket, so that an overrun cannot lose the reply to a request.
        let (mut connection, _, notifications) =
            rtnetlink::new_connection().context("cannot open a netlink socket")?;
        let groups = SocketAddr::new(0, RTMGRP_LINK | RTMGRP_NEIGH);
        connection.socket_mut().socket_mut().bind(&groups).context("cannot subscribe to netlink")?;
        let task = Task { kernel: netlink::connect()?, events: Box::new(events), watches: HashMap::new() };
        let (sender, commands) = mpsc::unbounded_channel();
        let listener = tokio::spawn(connection);
        tokio::spawn(async move {
            task.run(commands, notifications.map(|(message, _)| message.payload)).await;
            listener.abort();
        });
        Ok(Self(sender))
    }

    /// Has Linux resolve `address` on the interface at once, and keeps the entry fresh from then on.
    pub(crate) fn watch_neighbour(&self, ifindex: u32, address: IpAddr) {
        self.send_command(Command::Watch(Subject::Neighbour((ifindex, address))));
    }

    pub(crate) fn forget_neighbour(&self, ifindex: u32, address: IpAddr) {
        self.send_command(Command::Forget(Subject::Neighbour((ifindex, address))));
    }

    pub(crate) fn watch_link(&self, ifindex: u32) {
        self.send_command(Command::Watch(Subject::Link(ifindex)));
    }

    pub(crate) fn forget_link(&self, ifindex: u32) {
        self.send_command(Command::Forget(Subject::Link(ifindex)));
    }

    fn send_command(&self, command: Command) {
        // Sending fails only once the runtime has shut down, and then nobody is waiting for events.
        let _ = self.0.send(command);
    }
}

enum Command {
    Watch(Subject),
    Forget(Subject),
}

/// Something that is watched. A link is named by its interface index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Subject {
    Neighbour(NeighbourId),
    Link(u32),
}

/// The state of one watched subject. A neighbour uses the field `neighbour`, and a link `link_up`.
struct Watch {
    next_read: Instant,
    /// Whether the last read failed. Only the first of a run of failures is logged.
    failing: bool,
    neighbour: Neighbour,
    link_up: Option<bool>,
}

impl Watch {
    fn new() -> Self {
        Self { next_read: Instant::now(), failing: false, neighbour: Neighbour::default(), link_up: None }
    }

    /// Reads the subject from the kernel, reports a change, and schedules the next read.
    async fn read(&mut self, subject: Subject, kernel: &Handle, events: &mut EventHandler) -> io::Result<()> {
        self.next_read = Instant::now() + RETRY_INTERVAL;
        match subject {
            Subject::Link(ifindex) => {
                let up = netlink::link_is_up(kernel, ifindex).await?;
                self.next_read = Instant::now() + LINK_INTERVAL;
                if self.link_up.replace(up) != Some(up) {
                    events(Event::Link { ifindex, up });
                }
                Ok(())
            }
            Subject::Neighbour(id @ (ifindex, address)) => {
                let entry = netlink::neighbour_entry(kernel, id).await?;
                let decision = self.neighbour.observe(entry, Instant::now());
                self.next_read = decision.next_read;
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

type EventHandler = Box<dyn FnMut(Event) + Send>;

struct Task {
    kernel: Handle,
    events: EventHandler,
    watches: HashMap<Subject, Watch>,
}

impl Task {
    async fn run(
        mut self,
        mut commands: mpsc::UnboundedReceiver<Command>,
        mut notifications: impl Stream<Item = Notification> + Unpin,
    ) {
        loop {
            let next_read = self.watches.values().map(|watch| watch.next_read).min();
            let next_read = next_read.unwrap_or_else(|| Instant::now() + LINK_INTERVAL);
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Watch(subject)) => {
                        self.watches.entry(subject).or_insert_with(Watch::new);
                    }
                    Some(Command::Forget(subject)) => _ = self.watches.remove(&subject),
                    None => return,
                },
                Some(notification) = notifications.next() => self.handle_notification(&notification),
                () = tokio::time::sleep_until(next_read.into()) => {}
            }
            while let Some(Some(notification)) = notifications.next().now_or_never() {
                self.handle_notification(&notification);
            }
            self.read_due_subjects().await;
        }
    }

    /// Marks the subject of a notification as due to be read, or every subject after an overrun.
    fn handle_notification(&mut self, notification: &Notification) {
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
                return self.watches.values_mut().for_each(|watch| watch.next_read = now);
            }
            _ => None,
        };
        if let Some(watch) = subject.and_then(|subject| self.watches.get_mut(&subject)) {
            watch.next_read = now;
        }
    }

    async fn read_due_subjects(&mut self) {
        let now = Instant::now();
        for (&subject, watch) in self.watches.iter_mut().filter(|(_, watch)| watch.next_read <= now) {
            let result = watch.read(subject, &self.kernel, &mut self.events).await;
            if let (Err(error), false) = (&result, watch.failing) {
                let denied = error.kind() == io::ErrorKind::PermissionDenied;
                let fix = if denied { ": run as root, or grant CAP_NET_ADMIN" } else { "" };
                tracing::warn!(?subject, %error, "a netlink request failed{fix}");
            }
            watch.failing = result.is_err();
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
                .insert(subject, Watch { next_read: Instant::now() + 1000 * LINK_INTERVAL, ..Watch::new() });
        }
        task.handle_notification(&NetlinkPayload::Overrun(Vec::new()));
        assert!(task.watches.values().all(|watch| watch.next_read <= Instant::now()));
    }
}
