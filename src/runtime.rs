//! Threads, progress and cancellation.
//!
//! Every estimator runs on the current rayon pool, and gives the same bits on any number of
//! threads. To watch or cancel a call, run it on a pool made by [`pool`].

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};

use rayon::prelude::*;

use crate::{Error, Result};

/// A handle on the work of one pool, for use from another thread.
#[derive(Debug, Default)]
pub struct Monitor {
    cancelled: AtomicBool,
    abandoned: AtomicBool,
    claimed: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
}

impl Monitor {
    /// Makes the work stop soon with [`Error::Interrupted`].
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Like [`Self::cancel`], but stops the steps that return no error too, such as a large matrix
    /// inverse. Those unwind in silence, so the work must run within [`std::panic::catch_unwind`].
    pub fn abandon(&self) {
        self.cancel();
        self.abandoned.store(true, Relaxed);
    }

    /// The share of the current long step that is done, if one is under way.
    pub fn progress(&self) -> Option<f64> {
        let total = self.total.load(Relaxed);
        (total > 0).then(|| (self.done.load(Relaxed) as f64 / total as f64).min(1.0))
    }
}

thread_local! {
    static MONITOR: OnceCell<Arc<Monitor>> = const { OnceCell::new() };
}

/// A thread pool whose work reports to `monitor`. `None` means one thread for each core.
///
/// A pool does not survive a fork, so a process that may fork should make one for each call.
///
/// # Errors
/// If the threads cannot be started.
pub fn pool(threads: Option<usize>, monitor: &Arc<Monitor>) -> Result<rayon::ThreadPool> {
    let monitor = Arc::clone(monitor);
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.unwrap_or(0))
        .start_handler(move |_| MONITOR.with(|slot| drop(slot.set(Arc::clone(&monitor)))))
        .build()
        .map_err(no_threads)
}

fn no_threads(cause: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("threads could not be started: {cause}"))
}

/// Runs parallel work on threads of its own, while this one sleeps.
///
/// That is needed under a lock for which other tasks wait. A thread of a pool takes up such tasks
/// whenever it is idle, and would then wait for itself.
pub(crate) fn apart<T: Send>(work: &(dyn Fn() -> Result<T> + Sync)) -> Result<T> {
    let monitor = MONITOR.with(|slot| slot.get().cloned()).unwrap_or_default();
    let pool = pool(Some(rayon::current_num_threads()), &monitor)?;
    // Any wait of rayon's own would take up tasks, so a plain thread stands between the pools.
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, || pool.install(work));
        thread.map_err(no_threads)?.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause))
    })
}

/// Fails once the work has been cancelled.
pub(crate) fn checkpoint() -> Result<()> {
    let cancelled = MONITOR.with(|slot| slot.get().is_some_and(|m| m.cancelled.load(Relaxed)));
    if cancelled { Err(Error::Interrupted) } else { Ok(()) }
}

/// The [`checkpoint`] of a step that returns no error. It unwinds once the work has been abandoned.
pub(crate) fn exit_point() {
    if MONITOR.with(|slot| slot.get().is_some_and(|m| m.abandoned.load(Relaxed))) {
        std::panic::resume_unwind(Box::new(Error::Interrupted));
    }
}

/// A long step. Only the outermost one under way reports its progress.
pub(crate) struct Task(Option<Arc<Monitor>>);

impl Task {
    pub(crate) fn begin(steps: usize) -> Self {
        let monitor = MONITOR.with(|slot| slot.get().cloned());
        let owner = monitor.filter(|monitor| !monitor.claimed.swap(true, Relaxed));
        if let Some(monitor) = &owner {
            monitor.done.store(0, Relaxed);
            monitor.total.store(steps as u64, Relaxed);
        }
        Self(owner)
    }

    /// Counts one step as done, and fails once the work has been cancelled.
    pub(crate) fn advance(&self) -> Result<()> {
        if let Some(monitor) = &self.0 {
            monitor.done.fetch_add(1, Relaxed);
        }
        checkpoint()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if let Some(monitor) = &self.0 {
            monitor.total.store(0, Relaxed);
            monitor.claimed.store(false, Relaxed);
        }
    }
}

/// Runs a task for each item on the pool's threads.
///
/// Rayon is compiled anew for each closure that it is given, which makes a build slow. This trait,
/// [`in_chunks`] and [`join`] hand it trait objects, so prefer them to its parallel iterators.
pub(crate) trait Tasks: Iterator<Item: Send> + Sized {
    /// The results in the items' order.
    fn in_parallel<T: Send>(self, task: impl Fn(Self::Item) -> Result<T> + Sync) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for item in self {
            items.push(Mutex::new(Some(item)));
        }
        results(items.len(), &|k| task(locked(&items[k]).take().expect("one task for each item")))
    }
}

impl<I: Iterator<Item: Send>> Tasks for I {}

fn locked<T>(slot: &Mutex<T>) -> MutexGuard<'_, T> {
    slot.lock().expect("no task runs while the lock is held")
}

fn results<T: Send>(count: usize, task: &(dyn Fn(usize) -> Result<T> + Sync)) -> Result<Vec<T>> {
    let slots: Vec<_> = (0..count).map(|_| Mutex::new(None)).collect();
    run_each(count, &|k| {
        checkpoint()?;
        task(k).map(|result| *locked(&slots[k]) = Some(result))
    })?;
    Ok(slots.iter().map(|slot| locked(slot).take().expect("every task has run")).collect())
}

type ChunkTask<'a, T> = dyn Fn(usize, &mut [T]) + Sync + 'a;

/// Calls `task(first position, chunk)` on each chunk of `size` values, in parallel.
pub(crate) fn in_chunks<T: Send>(values: &mut [T], size: usize, task: &ChunkTask<T>) {
    let count = values.len().div_ceil(size);
    let chunks = Mutex::new(values.chunks_mut(size).enumerate());
    let next = |_| {
        exit_point();
        let (k, chunk) = locked(&chunks).next().expect("one task for each chunk");
        task(k * size, chunk);
        Ok(())
    };
    run_each(count, &next).expect("these tasks cannot fail");
}

/// The results of two tasks, which may run at once.
pub(crate) fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    fn both(first: Box<dyn FnOnce() + Send + '_>, second: Box<dyn FnOnce() + Send + '_>) {
        rayon::join(first, second);
    }
    let (mut a, mut b) = (None, None);
    both(Box::new(|| a = Some(first())), Box::new(|| b = Some(second())));
    a.zip(b).expect("both tasks have run")
}

fn run_each(count: usize, task: &(dyn Fn(usize) -> Result<()> + Sync)) -> Result<()> {
    (0..count).into_par_iter().with_max_len(count.div_ceil(256).max(1)).try_for_each(task)
}
