//! Reloading, on a thread of its own. All that takes longer for more pseudowires happens here, and the
//! control thread is called only for short steps.

mod obstacles;
mod report;
mod steps;
mod transition;

use std::sync::{Arc, mpsc};

use anyhow::Result;
use fwd_core::config::Purpose;
use fwd_core::reload::Reload;

use self::obstacles::{label_clashes, misfits};
use self::report::Change;
pub(crate) use self::report::ReloadLine;
use self::transition::Transition;
use super::ldp::{Neighbors, Settings};
use super::refusal::Refusal;
use super::requests::Caller;
use crate::config_file::{self, Origin};
use crate::joined::JoinOnDrop;
use crate::ports::PortManager;
use crate::state::RuntimeState;
use crate::text::counted;

/// More changes than this are only counted in the log.
const LOGGED_CHANGES: usize = 100;

/// What a PE needs to reload.
pub(crate) struct ReloadContext {
    /// `None` if the configuration came from no file.
    pub(crate) origin: Option<Origin>,
    pub(crate) port_manager: PortManager,
}

pub(crate) type Outcome = (Vec<ReloadLine>, Result<(), Refusal>);

pub(crate) struct Job {
    pub(crate) dry_run: bool,
    /// `None` where only the log tells of the outcome.
    pub(crate) answer: Option<mpsc::Sender<Outcome>>,
}

/// Dropping it waits for the thread, which ends once nobody can send it a job.
pub(super) struct Reloads {
    jobs: mpsc::Sender<Job>,
    _thread: JoinOnDrop,
}

impl Reloads {
    /// `linux_names` go by port, and `ldp` is what the speaker was started with.
    pub(super) fn start(
        ReloadContext { origin, port_manager }: ReloadContext,
        (caller, state): (Caller, Arc<RuntimeState>),
        linux_names: Vec<Option<String>>,
        ldp: Option<Settings>,
    ) -> Result<Self> {
        state.set_config_hash(origin.as_ref().map(|origin| origin.sha256.clone()));
        let mut reloader = Reloader { origin, port_manager, caller, state, linux_names, ldp };
        let (jobs, waiting) = mpsc::channel();
        let serve = move || waiting.into_iter().for_each(|job| reloader.serve(job));
        Ok(Self { jobs, _thread: JoinOnDrop::spawn("reload", serve)? })
    }

    /// Jobs run one after another.
    pub(super) fn queue(&self, job: Job) {
        let _ = self.jobs.send(job);
    }
}

struct Reloader {
    origin: Option<Origin>,
    port_manager: PortManager,
    caller: Caller,
    /// Of the configuration in force.
    state: Arc<RuntimeState>,
    linux_names: Vec<Option<String>>,
    ldp: Option<Settings>,
}

impl Reloader {
    fn serve(&mut self, job: Job) {
        if self.caller.call(|_| ()).is_none() {
            return;
        }
        let mut lines = Vec::new();
        let result = self.reload(job.dry_run, &mut lines);
        if !job.dry_run {
            self.state.count_reload(result.is_ok());
            log(&lines, &result);
        }
        release_memory();
        let _ = job.answer.map(|answer| answer.send((lines, result)));
    }

    fn reload(&mut self, dry_run: bool, lines: &mut Vec<ReloadLine>) -> Result<(), Refusal> {
        let path = &self.origin.as_ref().ok_or(Refusal::bad_request("this PE has no file to reload"))?.path;
        let unusable = |error| Refusal::bad_request(format_args!("{error:#}; nothing has changed"));
        let (file, origin) =
            config_file::read(path, Purpose::Run, |line| lines.push(ReloadLine::Problem(line)))
                .map_err(unusable)?;
        let neighbors = Neighbors::read(&file).map_err(unusable)?;
        let mut refuse = |errors: Vec<String>| {
            let path = origin.path.display();
            lines.extend(errors.iter().map(|error| ReloadLine::Problem(format!("{path}: error: {error}"))));
            unusable(anyhow::anyhow!("{path} has {} that cannot be made", counted(errors.len(), "change")))
        };

        let running = self.state.clone();
        let mut reload =
            Reload::new(&running.config, file, running.dataplane.capacity()).map_err(&mut refuse)?;
        let placement = running.dataplane.placement().after(&running.config, &mut reload);
        let refusals = [
            self.port_manager.conflicts(&reload),
            label_clashes(&running, &reload),
            misfits(&placement, &reload.config),
        ]
        .concat();
        if !refusals.is_empty() {
            return Err(refuse(refusals));
        }
        let ldp = Settings::of(&reload.config, neighbors, &self.linux_names);
        let changes = self.changes(&reload, ldp.as_ref());

        if !dry_run {
            if !changes.is_empty() {
                let opened = self.port_manager.open(&reload).map_err(&mut refuse)?;
                self.configure_ldp(ldp)?;
                let transition = Transition {
                    caller: &self.caller,
                    port_manager: &mut self.port_manager,
                    running: &running,
                };
                self.state = transition.run(Arc::new(reload), placement, opened)?;
            }
            self.state.set_config_hash(Some(origin.sha256));
        }
        lines.extend(changes.into_iter().map(ReloadLine::Change));
        Ok(())
    }

    fn changes(&self, reload: &Reload, ldp: Option<&Settings>) -> Vec<Change> {
        let mut changes: Vec<_> = reload.changes(&self.state.config).into_iter().map(Change::from).collect();
        let was_open = self.ldp.iter().flat_map(|old| old.neighbors.values()).all(Option::is_none);
        let disturbance = match was_open {
            true => "its LDP session starts afresh, and routers that are not configured lose theirs",
            false => "its LDP session starts afresh",
        };
        for (peer, password) in ldp.iter().flat_map(|ldp| &ldp.neighbors) {
            if self.ldp.as_ref().and_then(|old| old.neighbors.get(peer)?.as_ref()) != password.as_ref() {
                changes.push(Change {
                    verb: "change".into(),
                    kind: "neighbor".into(),
                    name: peer.to_string(),
                    keys: vec!["password".into()],
                    disturbance: Some(disturbance.into()),
                });
            }
        }
        changes
    }

    /// The last step that can fail, and the first that changes anything.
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

fn log(lines: &[ReloadLine], result: &Result<(), Refusal>) {
    for line in lines.iter().take(LOGGED_CHANGES) {
        match line {
            ReloadLine::Problem(problem) => tracing::warn!("reload: {problem}"),
            ReloadLine::Change(change) => tracing::info!("reload: {change}"),
        }
    }
    let changes = lines.iter().filter(|line| matches!(line, ReloadLine::Change(_))).count();
    match result {
        Ok(()) => tracing::info!(changes, "reloaded"),
        Err(refusal) => tracing::error!("reload refused: {}", refusal.message),
    }
}

/// Reading a large file takes far more memory than running it, which the allocator would otherwise keep.
fn release_memory() {
    // SAFETY: it takes no pointer, and may be called on any thread.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}
