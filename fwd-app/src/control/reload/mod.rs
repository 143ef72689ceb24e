//! The reload thread. It reads the configuration file, plans the change, and refuses it or puts it in force.
//!
//! All work that grows with the number of cross-connects is done here, so that it does not delay OAM and LDP.
//! The control thread is called only for short steps, in the order that `transition` gives.

mod conflicts;
mod disturbances;
mod transition;
mod truncation;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, mpsc};

use anyhow::Result;
use fwd_core::config::Purpose;
use fwd_core::model::{IdVec, Model, PortId};
use fwd_core::reload::ReloadPlan;

use self::conflicts::{label_conflicts, steering_conflicts};
use self::transition::Transition;
use self::truncation::risky_change;
use super::controller::{Caller, Controller};
use super::ldp::{Neighbors, Settings};
use super::refusal::Refusal;
use super::reload_job::{Change, Job, ReloadLine, ReloadOptions, Transfer};
use crate::config_file::{Origin, Snapshot};
use crate::joined::JoinOnDrop;
use crate::ports::PortManager;
use crate::state::RuntimeState;
use crate::text::counted;

/// The most changes of one reload that are logged, and the most transfers. Any further ones are only counted.
const LOGGED_CHANGES: usize = 100;

/// What the reload thread needs besides the controller.
pub(crate) struct ReloadContext {
    /// This is `None` if the configuration did not come from a file.
    pub(crate) origin: Option<Origin>,
    pub(crate) port_manager: PortManager,
    pub(crate) jobs: mpsc::Receiver<Job>,
}

/// Starts the reload thread. It ends once `controller`, which sends it its jobs, has been dropped.
pub(crate) fn start_reload_thread(context: ReloadContext, controller: &Controller) -> Result<JoinOnDrop> {
    let ReloadContext { origin, port_manager, jobs } = context;
    controller.state.set_config_hash(origin.as_ref().map(|origin| origin.sha256.clone()));
    let mut reloader = Reloader {
        origin,
        port_manager,
        caller: controller.caller(),
        state: controller.state.clone(),
        host_interface_names: controller.links.host_interface_names(),
        ldp: controller.signaller.as_ref().map(|signaller| signaller.ldp.settings().clone()),
    };
    Ok(JoinOnDrop::spawn("reload", move || jobs.into_iter().for_each(|job| reloader.serve(job)))?)
}

struct Reloader {
    /// The file that is in force.
    origin: Option<Origin>,
    port_manager: PortManager,
    caller: Caller,
    /// The state of the model that is in force.
    state: Arc<RuntimeState>,
    host_interface_names: IdVec<PortId, Option<String>>,
    /// The settings that the LDP speaker has now.
    ldp: Option<Settings>,
}

impl Reloader {
    fn serve(&mut self, job: Job) {
        // An empty call fails only if the PE is stopping, and then the jobs that are still queued are
        // skipped.
        if self.caller.call(|_| ()).is_none() {
            return;
        }
        let mut lines = Vec::new();
        let result = self.reload(job.options, &mut lines);
        if !job.options.dry_run {
            self.state.count_reload(result.is_ok());
            log(&lines, &result);
        }
        release_memory();
        let _ = job.answer.map(|answer| answer.send((lines, result)));
    }

    fn reload(&mut self, options: ReloadOptions, lines: &mut Vec<ReloadLine>) -> Result<(), Refusal> {
        let ReloadOptions { dry_run, force } = options;
        let in_force = self.origin.as_ref().ok_or(Refusal::bad_request("this PE has no file to reload"))?;
        let path = &in_force.path;
        let unusable = |error| Refusal::bad_request(format_args!("{error:#}; nothing has changed"));
        let snapshot = Snapshot::take(path).map_err(unusable)?;
        let check_is_current =
            || if !force && snapshot.is_outdated() { Err(still_changing(path)) } else { Ok(()) };
        check_is_current()?;
        let has_lost_line_end = in_force.has_last_line_end && !snapshot.has_last_line_end();
        if has_lost_line_end {
            let warning = "warning: the file has lost its last line end; check that it is not cut short";
            lines.push(ReloadLine::Problem(format!("{}: {warning}", path.display())));
        }
        let (file, origin) =
            snapshot.parse(Purpose::Run, |line| lines.push(ReloadLine::Problem(line))).map_err(unusable)?;
        let model = file.model();
        drop(file);
        let neighbors = Neighbors::read(&model).map_err(unusable)?;
        let mut refuse = |errors: Vec<String>| {
            let path = origin.path.display();
            lines.extend(errors.iter().map(|error| ReloadLine::Problem(format!("{path}: error: {error}"))));
            unusable(anyhow::anyhow!("{path} has {} that cannot be made", counted(errors.len(), "change")))
        };

        let running = self.state.clone();
        let mut plan =
            ReloadPlan::new(&running.model, model, running.tables.capacity()).map_err(&mut refuse)?;
        let placement = running.tables.placement().after_reload(&running.model, &mut plan);
        let refusals = [
            self.port_manager.conflicts(&plan),
            label_conflicts(&running, &plan.model),
            steering_conflicts(&placement, &plan.model),
        ]
        .concat();
        if !refusals.is_empty() {
            return Err(refuse(refusals));
        }
        let ldp = Settings::of(&plan.model, neighbors, &self.host_interface_names);
        let changes = self.changes(&plan, ldp.as_ref());
        // Planning a large file takes seconds, in which a writer that had paused may have gone on.
        check_is_current()?;
        drop(snapshot);
        if has_lost_line_end
            && !force
            && let Some(change) = risky_change(&changes, &running.model, &plan.model)
        {
            return Err(cut_short(path, change));
        }

        if !dry_run {
            if !changes.is_empty() {
                let opened = self.port_manager.open(&plan).map_err(&mut refuse)?;
                self.configure_ldp(ldp)?;
                let transition = Transition {
                    caller: &self.caller,
                    port_manager: &mut self.port_manager,
                    running: &running,
                };
                self.state = transition.run(Arc::new(plan), placement, opened)?;
            }
            self.state.set_config_hash(Some(origin.sha256.clone()));
            self.origin = Some(origin);
        }
        lines.extend(changes.into_iter().map(ReloadLine::Change));
        Ok(())
    }

    /// Lists the changes of the plan, and those of the LDP passwords, which are in files of their own.
    fn changes(&self, plan: &ReloadPlan, ldp: Option<&Settings>) -> Vec<Change> {
        let mut changes: Vec<_> = plan.changes(&self.state.model).into_iter().map(Change::from).collect();
        add_transfers(&mut changes, &self.state.model, plan);
        disturbances::mark(&mut changes, &self.state, plan);
        let had_no_password = self.ldp.iter().flat_map(|old| old.neighbors.values()).all(Option::is_none);
        let disturbance = match had_no_password {
            true => "its LDP session starts afresh, and routers that are not configured lose theirs",
            false => "its LDP session starts afresh",
        };
        for (peer, password) in ldp.iter().flat_map(|ldp| &ldp.neighbors) {
            if self.ldp.as_ref().and_then(|old| old.neighbors.get(peer)?.as_ref()) != password.as_ref() {
                changes.push(Change {
                    keys: vec!["password".into()],
                    disturbance: Some(disturbance.into()),
                    ..Change::to_entry("neighbor", peer.to_string())
                });
            }
        }
        changes
    }

    /// Gives LDP its new settings. This is the last step that can fail, and the first that changes anything.
    fn configure_ldp(&mut self, settings: Option<Settings>) -> Result<(), Refusal> {
        let Some(settings) = settings.filter(|settings| self.ldp.as_ref() != Some(settings)) else {
            return Ok(());
        };
        let copy = settings.clone();
        self.caller
            .call(|controller| {
                controller.signaller.as_mut().map_or(Ok(()), |signaller| signaller.ldp.configure(copy))
            })
            .ok_or_else(Refusal::stopping)?
            .map_err(|error| Refusal::failed(format_args!("{error:#}; nothing has changed")))?;
        self.ldp = Some(settings);
        Ok(())
    }
}

fn still_changing(path: &Path) -> Refusal {
    Refusal::bad_request(format_args!(
        "{} is still changing; reload once it is written whole, or use `pwfwd reload --force`; \
         nothing has changed",
        path.display()
    ))
}

fn cut_short(path: &Path, Change { verb, kind, name, keys, .. }: &Change) -> Refusal {
    let keys = if keys.is_empty() { String::new() } else { format!(" ({})", keys.join(", ")) };
    Refusal::bad_request(format_args!(
        "{} looks cut short: it has lost its last line end, and would {verb} {kind} {name:?}{keys}; \
         if it is whole, end its last line or use `pwfwd reload --force`; nothing has changed",
        path.display()
    ))
}

/// Lists each transfer of the plan under the change of the cross-connect that gets it.
fn add_transfers(changes: &mut Vec<Change>, running: &Model, plan: &ReloadPlan) {
    if changes.is_empty() {
        return;
    }
    let mut received = HashMap::<_, Vec<_>>::new();
    for transfer in plan.transfers(running) {
        let (from, to) = (&running.cross_connects[transfer.from], &plan.model.cross_connects[transfer.to]);
        let (from_kind, from) = (from.noun().into(), from.name.clone());
        let transfer = Transfer { key: transfer.key.into(), what: transfer.what, from_kind, from };
        received.entry((to.noun().to_owned(), to.name.clone())).or_default().push(transfer);
    }
    for change in changes.iter_mut().filter(|change| change.verb != "remove") {
        change.transfers = received.remove(&(change.kind.clone(), change.name.clone())).unwrap_or_default();
    }
    // A cross-connect whose own keys stay has no change yet. Its tunnel may lead elsewhere, for example.
    let mut unlisted: Vec<_> = received.into_iter().collect();
    unlisted.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    for ((kind, name), transfers) in unlisted {
        changes.push(Change { transfers, ..Change::to_entry(&kind, name) });
    }
}

fn log(lines: &[ReloadLine], result: &Result<(), Refusal>) {
    for line in lines.iter().take(LOGGED_CHANGES) {
        match line {
            ReloadLine::Problem(problem) => tracing::warn!("reload: {problem}"),
            ReloadLine::Change(change) => tracing::info!("reload: {change}"),
        }
    }
    let changes = lines.iter().filter_map(|line| match line {
        ReloadLine::Change(change) => Some(change),
        ReloadLine::Problem(_) => None,
    });
    for line in changes.clone().flat_map(Change::transfer_lines).take(LOGGED_CHANGES) {
        tracing::warn!("reload: {line}");
    }
    let disturbances = changes.clone().filter(|change| change.disturbance.is_some()).count();
    let transfers: usize = changes.clone().map(|change| change.transfers.len()).sum();
    match result {
        Ok(()) => tracing::info!(changes = changes.count(), disturbances, transfers, "reloaded"),
        Err(refusal) => tracing::error!("reload refused: {}", refusal.message),
    }
}

/// Returns free memory to Linux. Reading a large file takes far more memory than running it does, and the
/// allocator would otherwise keep that.
fn release_memory() {
    // SAFETY: `malloc_trim` takes no pointer, and may be called on any thread.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}
