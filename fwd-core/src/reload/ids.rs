//! Gives the entries of a new model the ids under which they will run.
//!
//! A model that was just built from a file has ids in the order of the file. Here each entry that has the
//! name of a running one takes that one's id, so that its counters and its state stay where they are.

use std::collections::HashMap;

use super::capacity::Capacity;
use crate::model::{Device, Endpoint, Id, MAX_PORTS, Model, Table};

/// Renumbers every entry of `new`, and every reference between them, to match `running`.
pub(super) fn renumber(running: &Model, mut new: Model, capacity: Capacity) -> Model {
    let ports = assign(&running.ports, &new.ports, |port| &port.name, capacity.ports);
    let tunnels = assign(&running.tunnels, &new.tunnels, |tunnel| &tunnel.name, MAX_PORTS);
    let xcs = assign(&running.cross_connects, &new.cross_connects, |xc| &xc.name, capacity.pseudowires);

    let renumber_port = |index: &mut usize| *index = ports[Id::new(*index)].index();
    for port in new.ports.values_mut() {
        if let Some(Device::Via(via)) = &mut port.device {
            renumber_port(&mut via.port);
        }
    }
    new.ldp.iter_mut().flat_map(|ldp| &mut ldp.interfaces).for_each(renumber_port);
    for tunnel in new.tunnels.values_mut() {
        tunnel.home_port = ports[tunnel.home_port];
        tunnel.paths.iter_mut().for_each(|path| path.port = ports[path.port]);
    }
    for ac in new.acs.values_mut() {
        (ac.inbound.xc, ac.port) = (xcs[ac.inbound.xc], ports[ac.port]);
    }
    for pw in new.pws.values_mut() {
        (pw.inbound.xc, pw.tunnel) = (xcs[pw.inbound.xc], tunnels[pw.tunnel]);
    }

    // An endpoint keeps the id that the same end of its cross-connect has now. Any other takes an unused id.
    let running_end = |xc, side| running.cross_connects.get(xc).map(|old| old.end(side));
    let (mut free_acs, mut free_pws) = (unused_ids(&running.acs), unused_ids(&running.pws));
    let acs = new.acs.map(|_, ac| {
        running_end(ac.inbound.xc, ac.inbound.from).and_then(Endpoint::ac).unwrap_or_else(&mut free_acs)
    });
    let pws = new.pws.map(|_, pw| {
        running_end(pw.inbound.xc, pw.inbound.from).and_then(Endpoint::pw).unwrap_or_else(&mut free_pws)
    });
    for end in new.cross_connects.values_mut().flat_map(|xc| [&mut xc.a, &mut xc.b]) {
        *end = match *end {
            Endpoint::Ac(ac) => Endpoint::Ac(acs[ac]),
            Endpoint::Pw(pw) => Endpoint::Pw(pws[pw]),
        };
    }

    Model {
        ports: rearrange(new.ports, &ports, running.ports.id_count()),
        tunnels: rearrange(new.tunnels, &tunnels, running.tunnels.id_count()),
        acs: rearrange(new.acs, &acs, running.acs.id_count()),
        pws: rearrange(new.pws, &pws, running.pws.id_count()),
        cross_connects: rearrange(new.cross_connects, &xcs, running.cross_connects.id_count()),
        ..new
    }
}

/// Returns the id that each entry of `new` will run under.
///
/// An entry with a new name takes an id that is already unused, or else spare capacity. Only when there is
/// neither does it take an id that this very reload frees.
fn assign<I: Id, T>(
    running: &Table<I, T>,
    new: &Table<I, T>,
    name: fn(&T) -> &String,
    capacity: usize,
) -> Table<I, I> {
    let mut unclaimed: HashMap<_, _> = running.iter().map(|(id, entry)| (name(entry), id)).collect();
    let kept = new.map(|_, entry| unclaimed.remove(name(entry)));
    let mut freed: Vec<_> = unclaimed.into_values().collect();
    freed.sort_unstable();

    let end = capacity.max(running.id_count());
    let unused = (0..end).map(I::new).filter(|&id| running.get(id).is_none());
    let (mut free, mut beyond) = (unused.chain(freed), end);
    // Entries beyond the capacity get ids too, so that the other reasons to refuse the reload can be found.
    let mut overflow = || {
        beyond += 1;
        I::new(beyond - 1)
    };
    kept.map(|_, kept| kept.or_else(|| free.next()).unwrap_or_else(&mut overflow))
}

/// Returns a function that yields each id that `table` does not use, lowest first.
fn unused_ids<I: Id, T>(table: &Table<I, T>) -> impl FnMut() -> I {
    let mut next = 0;
    move || {
        while table.get(I::new(next)).is_some() {
            next += 1;
        }
        next += 1;
        I::new(next - 1)
    }
}

/// Moves each entry to the id that `ids` gives it. The result spans at least `id_count` ids.
fn rearrange<I: Id, T>(mut entries: Table<I, T>, ids: &Table<I, I>, id_count: usize) -> Table<I, T> {
    let id_count = ids.values().map(|id| id.index() + 1).fold(id_count, usize::max);
    let mut moved: Table<I, T> = (0..id_count).map(|_| None).collect();
    for (from, &to) in ids.iter() {
        if let Some(entry) = entries.remove(from) {
            moved.insert(to, entry);
        }
    }
    moved
}
