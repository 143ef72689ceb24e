//! Lets other threads run short closures on the thread that owns a value of type `T`.
//!
//! The control socket and the reload thread use this to read and change the controller, which therefore needs
//! no lock.

use std::sync::mpsc::sync_channel;

use tokio::sync::mpsc;

type Call<T> = Box<dyn FnOnce(&mut T) + Send>;

/// The calling end. Each thread has its own clone.
pub(crate) struct Caller<T>(mpsc::UnboundedSender<Call<T>>);

impl<T> Clone for Caller<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Caller<T> {
    /// Runs `call` on the owning thread, and waits for its result. That thread's timers wait meanwhile, so
    /// the call must be short. Returns `None` if the PE is stopping. The owning thread must not call this,
    /// since it would wait for itself.
    pub(crate) fn call<R: Send + 'static>(
        &self,
        call: impl FnOnce(&mut T) -> R + Send + 'static,
    ) -> Option<R> {
        let (answer, answered) = sync_channel(1);
        self.0.send(Box::new(move |owned| _ = answer.send(call(owned)))).ok()?;
        answered.recv().ok()
    }
}

/// The owning thread's end.
pub(super) struct Calls<T> {
    /// The queue needs no limit, because each caller waits for its answer before it calls again.
    waiting: mpsc::UnboundedReceiver<Call<T>>,
    caller: Caller<T>,
}

impl<T> Calls<T> {
    pub(super) fn new() -> Self {
        let (sender, waiting) = mpsc::unbounded_channel();
        Self { waiting, caller: Caller(sender) }
    }

    pub(super) fn caller(&self) -> Caller<T> {
        self.caller.clone()
    }

    /// Waits for the next call. It never returns `None`, since this value holds a caller itself.
    pub(super) async fn next(&mut self) -> Option<Call<T>> {
        self.waiting.recv().await
    }
}
