//! Monitors the neighbour entries that the control thread is interested in, over rtnetlink.
//!
//! The caller names them with [`NetlinkMonitor::watch_neighbour`], and gets an [`Event`] for each change. A
//! tokio task does the work, and also makes Linux resolve and refresh the neighbours.
//!
//! The contents of a netlink notification are never used: it only says which entry to read again. So a late
//! notification cannot overwrite newer state, and after an overrun it is enough to read everything.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::{FutureExt, Stream, StreamExt};
use fwd_core::wire::ethernet::MacAddr;
use rtnetlink::Handle;
use rtnetlink::constants::RTMGRP_NEIGH;
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::sys::{AsyncSocket, SocketAddr};
use tokio::sync::mpsc;

use super::neighbour::{Neighbour, RETRY_INTERVAL};
use super::netlink::{self, NeighbourId};

/// At most one failed request is logged in this time, since one cause may fail those of all neighbours.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

type Notification = NetlinkPayload<RouteNetlinkMessage>;

/// The state of a watched neighbour. It is sent when first known, and then on every change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    pub(crate) ifindex: u32,
    pub(crate) address: IpAddr,
    /// This is `None` while the neighbour is unresolved.
    pub(crate) mac: Option<MacAddr>,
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
        let groups = SocketAddr::new(0, RTMGRP_NEIGH);
        connection.socket_mut().socket_mut().bind(&groups).context("cannot subscribe to netlink")?;
        let task = Task::new(netlink::connect()?, Box::new(events));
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
        self.send_command(Command::Watch((ifindex, address)));
    }

    pub(crate) fn forget_neighbour(&self, ifindex: u32, address: IpAddr) {
        self.send_command(Command::Forget((ifindex, address)));
    }

    fn send_command(&self, command: Command) {
        // Sending fails only once the runtime has shut down, and then nobody is waiting for events.
        let _ = self.0.send(command);
    }
}

enum Command {
    Watch(NeighbourId),
    Forget(NeighbourId),
}

struct Watch {
    next_read: Instant,
    neighbour: Neighbour,
}

type EventHandler = Box<dyn FnMut(Event) + Send>;

struct Task {
    kernel: Handle,
    events: EventHandler,
    watches: HashMap<NeighbourId, Watch>,
    /// The `next_read` of every watch, so that no event has to look at them all.
    schedule: BTreeSet<(Instant, NeighbourId)>,
    next_warning: Instant,
}

impl Task {
    fn new(kernel: Handle, events: EventHandler) -> Self {
        Self {
            kernel,
            events,
            watches: HashMap::new(),
            schedule: BTreeSet::new(),
            next_warning: Instant::now(),
        }
    }

    async fn run(
        mut self,
        mut commands: mpsc::UnboundedReceiver<Command>,
        mut notifications: impl Stream<Item = Notification> + Unpin,
    ) {
        loop {
            let first = self.schedule.first().copied();
            let next_read = first.map_or_else(Instant::now, |(time, _)| time);
            let due = async {
                // A sleep lasts until the timer's next tick even if its time has come.
                if next_read > Instant::now() {
                    tokio::time::sleep_until(next_read.into()).await;
                }
                first
            };
            tokio::select! {
                command = commands.recv() => match command {
                    Some(Command::Watch(id)) => self.watch(id),
                    Some(Command::Forget(id)) => self.forget(id),
                    None => return,
                },
                Some(notification) = notifications.next() => self.handle_notification(&notification),
                Some((_, id)) = due => self.read(id).await,
            }
            while let Some(Some(notification)) = notifications.next().now_or_never() {
                self.handle_notification(&notification);
            }
        }
    }

    fn watch(&mut self, id: NeighbourId) {
        let new = || Watch { next_read: Instant::now(), neighbour: Neighbour::default() };
        self.schedule.insert((self.watches.entry(id).or_insert_with(new).next_read, id));
    }

    fn forget(&mut self, id: NeighbourId) {
        if let Some(watch) = self.watches.remove(&id) {
            self.schedule.remove(&(watch.next_read, id));
        }
    }

    /// Moves the next read of a neighbour, if it is watched. `time` is given the old time and returns the
    /// new.
    fn reschedule(&mut self, id: NeighbourId, time: impl FnOnce(Instant) -> Instant) {
        let Some(watch) = self.watches.get_mut(&id) else { return };
        self.schedule.remove(&(watch.next_read, id));
        watch.next_read = time(watch.next_read);
        self.schedule.insert((watch.next_read, id));
    }

    /// Makes the subject of a notification due to be read, or every neighbour after an overrun.
    fn handle_notification(&mut self, notification: &Notification) {
        use RouteNetlinkMessage::{DelNeighbour, NewNeighbour};
        let ids = match notification {
            NetlinkPayload::InnerMessage(NewNeighbour(entry) | DelNeighbour(entry)) => {
                Vec::from_iter(netlink::neighbour_id(entry))
            }
            NetlinkPayload::Overrun(_) => self.watches.keys().copied().collect(),
            _ => return,
        };
        let now = Instant::now();
        ids.into_iter().for_each(|id| self.reschedule(id, |time| time.min(now)));
    }

    async fn read(&mut self, id: NeighbourId) {
        if let Err(error) = self.try_read(id).await
            && Instant::now() >= self.next_warning
        {
            self.next_warning = Instant::now() + WARNING_INTERVAL;
            let fix = match error.raw_os_error() {
                Some(libc::EPERM | libc::EACCES) => ": run as root, or grant CAP_NET_ADMIN",
                Some(libc::ENOBUFS) => ": raise the sysctl neigh.default.gc_thresh3",
                _ => "",
            };
            tracing::warn!(next_hop = %id.1, %error, "a netlink request failed{fix}");
        }
    }

    /// Reads an entry from the kernel, reports a change, and schedules the next read.
    async fn try_read(&mut self, id @ (ifindex, address): NeighbourId) -> io::Result<()> {
        self.reschedule(id, |_| Instant::now() + RETRY_INTERVAL);
        let entry = netlink::neighbour_entry(&self.kernel, id).await?;
        let Some(watch) = self.watches.get_mut(&id) else { return Ok(()) };
        let decision = watch.neighbour.observe(entry, Instant::now());
        self.reschedule(id, |_| decision.next_read);
        let requested = match decision.request {
            Some(request) => netlink::request(&self.kernel, id, request).await,
            None => Ok(()),
        };
        if let Some(mac) = decision.report {
            (self.events)(Event { ifindex, address, mac });
        }
        requested
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_overrun_has_everything_read_again() {
        let mut task = Task::new(netlink::connect().unwrap(), Box::new(drop));
        for host in [1, 2] {
            let id = (1, IpAddr::from([192, 0, 2, host]));
            task.watch(id);
            task.reschedule(id, |now| now + Duration::from_secs(3600));
        }
        task.handle_notification(&NetlinkPayload::Overrun(Vec::new()));
        assert_eq!(Vec::from_iter(task.schedule.iter().map(|&(time, _)| time <= Instant::now())), [true; 2]);
    }
}
