//! Joins LDP to the supervisor and the workers: what it binds is put in force, and our faults go back to it.

use std::time::Duration;

use anyhow::Result;
use fwd_core::config::Config;
use fwd_core::control::Signalling;
use fwd_core::control::ldp::{PwBinding, PwSettings, PwState};
use fwd_core::reload::Reload;
use pipelines::{Direction, Sequence, Update};

use super::Controller;
use super::ldp::{Event, Ldp, Settings};
use super::links::Links;
use super::routes::Routes;

/// The most events applied in one turn, so that a session of many pseudowires does not delay BFD and LMI.
const BATCH: usize = 128;
/// How old the sessions' metrics may be while no pseudowire changes.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

pub(crate) struct Signaller {
    pub(crate) ldp: Ldp,
    pub(super) routes: Routes,
    /// By pseudowire: the last binding, which its sequence numbers belong to even after it is lost.
    last_bindings: Vec<Option<PwBinding>>,
    /// By pseudowire: whether that binding is in force.
    is_bound: Vec<bool>,
    next_report: Duration,
}

impl Signaller {
    pub(super) fn start(config: &Config, settings: Settings) -> Result<Self> {
        let mut ldp = Ldp::start(settings)?;
        for (slot, pw) in config.pseudowires.iter().enumerate() {
            PwSettings::of(config, pw).map_or(Ok(()), |settings| ldp.set_pseudowire(slot, settings))?;
        }
        let count = config.pseudowires.len();
        Ok(Self {
            ldp,
            routes: Routes::new(config),
            last_bindings: vec![None; count],
            is_bound: vec![false; count],
            next_report: Duration::ZERO,
        })
    }

    pub(super) fn reconfigure(&mut self, reload: &Reload, links: &mut Links) {
        self.routes.reconfigure(reload, links);
        self.last_bindings.resize(reload.pseudowires.len(), None);
        self.is_bound.resize(reload.pseudowires.len(), false);
    }

    /// Withdraws a pseudowire's label, if it has one.
    pub(super) fn withdraw(&mut self, slot: usize) {
        self.ldp.remove_pseudowire(slot);
        (self.last_bindings[slot], self.is_bound[slot]) = (None, false);
    }

    /// Starts to signal a pseudowire that has a `pw_id`, and returns its first state.
    pub(super) fn admit(&mut self, config: &Config, slot: usize) -> Option<PwState> {
        let pw = &config.pseudowires[slot];
        if let Err(error) = self.ldp.set_pseudowire(slot, PwSettings::of(config, pw)?) {
            tracing::error!(pw = ?pw.name, "cannot signal it: {error}");
        }
        self.ldp.pseudowire(slot)
    }

    pub(super) fn last_binding(&self, slot: usize) -> Option<PwBinding> {
        self.last_bindings[slot]
    }

    /// Runs the sessions until LDP has news. Cancel safe.
    pub(super) async fn next(this: &mut Option<Self>) -> Event {
        match this {
            Some(this) => this.ldp.next().await,
            None => std::future::pending().await,
        }
    }

    /// Notes a pseudowire's binding, and says which directions must be replaced: first the receiving one.
    fn note(&mut self, slot: usize, binding: Option<PwBinding>) -> [Option<Sequence>; 2] {
        let was_bound = std::mem::replace(&mut self.is_bound[slot], binding.is_some());
        // The receiving side stays behind its shut gate, to count what still comes and to keep in step.
        let Some(new) = binding else { return [None, was_bound.then_some(Sequence::Continues)] };
        let old = self.last_bindings[slot].replace(new);
        if was_bound && old == Some(new) {
            return [None, None];
        }
        let kept = [
            old.is_some_and(|old| old.in_label == new.in_label),
            old.is_some_and(|old| old.out_generation == new.out_generation),
        ];
        kept.map(|is_kept| Some(if is_kept { Sequence::Continues } else { Sequence::Restarts }))
    }
}

impl Controller {
    /// Has every signalled pseudowire start out unbound. The supervisor must not have run yet.
    pub(super) fn await_labels(&mut self) {
        for slot in 0..self.state.config.pseudowires.len() {
            if let Some(state) = self.signaller.as_ref().and_then(|signaller| signaller.ldp.pseudowire(slot))
            {
                self.rebind(slot, state);
            }
        }
    }

    /// Applies `first`, and a bounded number of the events behind it.
    pub(super) fn handle_ldp_event(&mut self, first: Event) {
        let Some(signaller) = &mut self.signaller else { return };
        let waiting = std::iter::from_fn(|| signaller.ldp.try_next());
        let events: Vec<_> = [first].into_iter().chain(waiting).take(BATCH).collect();
        for event in events {
            match event {
                Event::Pseudowire { slot, state } => self.rebind(slot, state),
                Event::Tunnel { peer, path } => self.reroute(peer, path),
            }
        }
    }

    /// The new slots are queued before the gates that the supervisor then opens.
    pub(super) fn rebind(&mut self, slot: usize, state: PwState) {
        // An event may outlive its pseudowire.
        let Some(signaller) =
            self.signaller.as_mut().filter(|signaller| signaller.ldp.pseudowire(slot).is_some())
        else {
            return;
        };
        let binding = state.binding.ok();
        for (direction, sequence) in
            [Direction::Decap, Direction::Encap].into_iter().zip(signaller.note(slot, binding))
        {
            sequence.into_iter().for_each(|sequence| self.replace_slot(slot, direction, binding, sequence));
        }

        let (config, pw) = (&self.state.config, &self.state.config.pseudowires[slot]);
        let signalling = match state.binding {
            Ok(binding) => binding.signalling(config, pw),
            Err(why) => Some(Signalling::Unbound(why.to_string().into())),
        };
        if let Some(signalling) = signalling {
            self.supervisor.set_signalling(slot, signalling, state.remote_status, self.started.elapsed());
        }
    }

    /// Has one direction of a pseudowire work as is configured, and as `binding` says if it has one.
    pub(super) fn replace_slot(
        &mut self,
        slot: usize,
        direction: Direction,
        binding: Option<PwBinding>,
        sequence: Sequence,
    ) {
        let (config, dataplane) = (&self.state.config, &self.state.dataplane);
        let pw = &config.pseudowires[slot];
        let agreed = binding.map(|binding| match direction {
            Direction::Encap => binding.for_sending(pw),
            Direction::Decap => binding.for_receiving(pw),
        });
        let replacement =
            dataplane.replace_pseudowire(config, (slot, agreed.as_ref().unwrap_or(pw)), direction, sequence);
        self.workers.change(self.owner(slot, direction), Update::Replace(replacement));
    }

    /// What LDP has agreed for a pseudowire, while that is in force.
    pub(crate) fn binding(&self, slot: usize) -> Option<PwBinding> {
        let signaller = self.signaller.as_ref()?;
        signaller.last_bindings[slot].filter(|_| signaller.is_bound[slot])
    }

    /// Has a pseudowire that LDP has not bound exchange its labels afresh.
    pub(crate) fn signal_again(&mut self, slot: usize) {
        if let Some(signaller) = self.signaller.as_mut().filter(|signaller| !signaller.is_bound[slot]) {
            signaller.ldp.restart_pseudowire(slot);
        }
    }

    /// Copies the sessions' figures to where a scrape reads them: now and then, and before any pseudowire's new state.
    pub(super) fn report_sessions(&mut self, now: Duration) {
        let Some(signaller) = &mut self.signaller else { return };
        if now >= signaller.next_report || !self.unpublished.is_empty() {
            signaller.next_report = now + REPORT_INTERVAL;
            self.state.set_ldp(signaller.ldp.peers(), signaller.ldp.ignored_hellos());
        }
    }

    /// Tells the LDP peers that we are stopping, while the workers still carry their packets.
    pub(crate) async fn shut_down(mut self) {
        if let Some(signaller) = self.signaller.take() {
            signaller.ldp.shut_down().await;
        }
    }
}
