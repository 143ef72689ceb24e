//! The metrics of the process as a whole: its log, workers, pools, reloads and version. A replay has no
//! workers, pools or reloads, so those metrics have no samples there.
//!
//! A *replay* is a run of `pwfwd replay`, which forwards frames from capture files without devices or
//! workers.

use fwd_core::model::{Id, WorkerId};

use crate::metrics::family::{Family, Subjects, per_pe};

pub(super) const FAMILIES: &[Family] = &[
    Family {
        name: "pwfwd_log_dropped_lines_total",
        help: "Log lines lost because standard error was read too slowly.",
        subjects: Subjects::Numbered(
            |state| state.live.is_some().into(),
            |_, _, out| out.add(&[], crate::log::dropped_lines() as f64),
        ),
    },
    Family {
        name: "pwfwd_lcore_busy_seconds_total",
        help: "Time that a worker spent on packets, by its CPU.",
        subjects: Subjects::Numbered(
            |state| state.live.as_ref().map_or(0, |live| live.loads.len()),
            |state, worker, out| {
                let loads = state.live.iter().map(|live| &live.loads[WorkerId::new(worker)]);
                loads
                    .for_each(|load| out.add(&[("lcore", &load.cpu.to_string())], load.busy().as_secs_f64()));
            },
        ),
    },
    Family {
        name: "pwfwd_pool_buffers",
        help: "Packet buffers in a pool, free and in use.",
        subjects: Subjects::Numbered(
            |state| state.live.as_ref().map_or(0, |live| live.pools.len()),
            |state, index, out| {
                for pool in state.live.iter().map(|live| &live.pools[index]) {
                    let free = pool.available();
                    for (usage, count) in [("free", free), ("used", pool.size().saturating_sub(free))] {
                        out.add(&[("pool", &index.to_string()), ("state", usage)], count as f64);
                    }
                }
            },
        ),
    },
    per_pe(
        "pwfwd_config_info",
        "Always 1; the label is the SHA-256 of the file in force.",
        |state, _, out| {
            state.reloads().sha256.iter().for_each(|hash| out.add(&[("sha256", hash)], 1.0));
        },
    ),
    per_pe("pwfwd_reloads_total", "Reloads, by result. Dry runs do not count.", |state, _, out| {
        let record = state.reloads();
        if record.sha256.is_some() {
            out.add(&[("result", "applied")], record.applied as f64);
            out.add(&[("result", "refused")], record.refused as f64);
        }
    }),
    per_pe("pwfwd_last_reload_successful", "0 if the last reload was refused, else 1.", |state, _, out| {
        let record = state.reloads();
        if record.sha256.is_some() {
            out.add(&[], record.last.is_none_or(|(is_applied, _)| is_applied).into());
        }
    }),
    per_pe(
        "pwfwd_last_reload_timestamp_seconds",
        "When the last reload ended, since 1970.",
        |state, _, out| {
            if let Some((_, at)) = state.reloads().last {
                out.add(&[], at.duration_since(std::time::UNIX_EPOCH).unwrap_or_default().as_secs_f64());
            }
        },
    ),
    Family {
        name: "pwfwd_build_info",
        help: "Always 1; the label is the version.",
        subjects: Subjects::Numbered(
            |_| 1,
            |_, _, out| out.add(&[("version", env!("CARGO_PKG_VERSION"))], 1.0),
        ),
    },
];
