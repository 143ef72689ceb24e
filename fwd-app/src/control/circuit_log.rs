//! Logs what happens to cross-connects, with one line for a cause that affects many of them.
//!
//! Events are collected until there is a short pause, or for a second at most. Those with the same text then
//! get a line each if they are few, and otherwise share one. At the level `debug`, each event has its own
//! line too.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fwd_core::control::oam::Fault;
use fwd_core::model::{EndpointRef, Model, Side, XcId};

const PAUSE: Duration = Duration::from_millis(20);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// More events than this with the same text share a line.
const FEW: usize = 8;
/// A shared line names this many cross-connects, and this many of their ports or tunnels.
const NAMED: usize = 3;

#[derive(Default)]
pub(super) struct CircuitLog {
    groups: HashMap<String, Group>,
    /// The number of events so far, by which lines are put in order.
    count: u64,
    /// When the first and the last waiting event happened.
    times: Option<[Duration; 2]>,
    /// After a shared line, a pause before this time does not end the collecting.
    busy_until: Duration,
}

/// The waiting events that have one text.
#[derive(Default)]
struct Group {
    /// The first few events, and one more if there are more.
    events: Vec<Event>,
    members: HashSet<XcId>,
    /// The ports or tunnels of the ends concerned. One more than is named shows that there are others.
    places: Vec<String>,
    last_number: u64,
}

struct Event {
    number: u64,
    name: String,
    is_connection: bool,
    /// The end that has a fault, and the fault's code.
    fault: Option<(Side, &'static str)>,
}

impl CircuitLog {
    /// Notes that `xc` has gone down for `fault`, or has come up.
    pub(super) fn state_changed(&mut self, model: &Model, xc: XcId, fault: Option<&Fault>, now: Duration) {
        match fault {
            Some(Fault { side, reason, .. }) => {
                self.add(model, xc, format!("down: {reason}"), Some((*side, reason.code())), now)
            }
            None => self.add(model, xc, "up".into(), None, now),
        }
    }

    pub(super) fn bfd_not_agreed(&mut self, model: &Model, xc: XcId, now: Duration) {
        let text = "BFD is configured, but the far PE does not offer it, so a cut core goes unnoticed";
        self.add(model, xc, text.into(), Some((Side::B, "bfd_not_agreed")), now);
    }

    fn add(
        &mut self,
        model: &Model,
        xc: XcId,
        text: String,
        fault: Option<(Side, &'static str)>,
        now: Duration,
    ) {
        let settings = &model.cross_connects[xc];
        tracing::debug!(name = ?settings.name, "{text}");
        self.count += 1;
        self.times.get_or_insert([now; 2])[1] = now;
        let group = self.groups.entry(text).or_default();
        group.members.insert(xc);
        group.last_number = self.count;
        if group.events.len() <= FEW {
            let (name, is_connection) = (settings.name.clone(), settings.is_connection());
            group.events.push(Event { number: self.count, name, is_connection, fault });
        }
        let place = match model.endpoint(settings.end(fault.map_or(Side::A, |(side, _)| side))) {
            EndpointRef::Ac(ac) => &model.ports[ac.port].name,
            EndpointRef::Pw(pw) => &model.tunnels[pw.tunnel].name,
        };
        if group.places.len() <= NAMED && !group.places.contains(place) {
            group.places.push(place.clone());
        }
    }

    pub(super) fn flush_if_due(&mut self, now: Duration) {
        let Some([first, last]) = self.times else { return };
        if now >= (last + PAUSE).max(self.busy_until).min(first + LONGEST_WAIT) {
            if self.groups.values().any(|group| group.events.len() > FEW) {
                self.busy_until = now + LONGEST_WAIT;
            }
            self.flush();
        }
    }

    /// A shared line takes the place of its last event, so the last line about a cross-connect is true.
    fn flush(&mut self) {
        self.times = None;
        let mut lines = Vec::new();
        for (text, group) in &self.groups {
            if group.events.len() > FEW {
                lines.push((group.last_number, text, group, None));
            } else {
                lines.extend(group.events.iter().map(|event| (event.number, text, group, Some(event))));
            }
        }
        lines.sort_by_key(|&(number, ..)| number);
        for (_, text, group, event) in lines {
            event.map_or_else(|| group.log(text), |event| event.log(text));
        }
        self.groups.clear();
    }
}

impl Drop for CircuitLog {
    fn drop(&mut self) {
        self.flush();
    }
}

impl Event {
    fn log(&self, text: &str) {
        match (self.fault, self.is_connection) {
            (None, false) => tracing::info!(pw = ?self.name, "{text}"),
            (None, true) => tracing::info!(connection = ?self.name, "{text}"),
            (Some((_, reason)), false) => tracing::warn!(pw = ?self.name, reason, "{text}"),
            (Some((side, reason)), true) => {
                tracing::warn!(connection = ?self.name, end = side.name(), reason, "{text}")
            }
        }
    }
}

impl Group {
    fn log(&self, text: &str) {
        let mut names: Vec<_> = self.events.iter().map(|event| &event.name).collect();
        names.sort_unstable();
        names.dedup();
        let (circuits, among, on) = (self.members.len(), list(&names), list(&self.places));
        match self.events[0].fault {
            None => tracing::info!(circuits, %among, %on, "{text}"),
            Some((_, reason)) => tracing::warn!(circuits, %among, %on, reason, "{text}"),
        }
    }
}

/// Lists the first few of `names`, each in quotes.
fn list(names: &[impl std::fmt::Debug]) -> String {
    let named = names.iter().take(NAMED).map(|name| format!("{name:?}"));
    Vec::from_iter(named.chain((names.len() > NAMED).then(|| "...".into()))).join(",")
}
