//! Whether some work will fit in the memory that this process may use.
//!
//! A failed allocation aborts a Rust program, so each large step asks first, with an estimate of
//! its peak. On Linux the answer allows for the process's own limits, its control group and the
//! machine. Elsewhere it is the allocator's.

use std::fs::read_to_string;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

/// Smaller requests are not worth a look, and this much is left over for them.
const SMALL: f64 = (1 << 25) as f64;

/// The bytes that this crate has asked for since the last look. Many small requests can fill the
/// memory too.
static UNSEEN: AtomicU64 = AtomicU64::new(0);

/// The number that follows `name` in a file of lines.
fn field(text: &str, name: &str) -> Option<f64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(name))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The bytes left under `ulimit -v` and `ulimit -d`. `None` where the system does not say.
fn address_space() -> Option<f64> {
    let limits = read_to_string("/proc/self/limits").ok()?;
    let status = read_to_string("/proc/self/status").ok()?;
    let left = |(limit, used)| Some(field(&limits, limit)? - 1024.0 * field(&status, used)?);
    let both = [("Max address space", "VmSize:"), ("Max data size", "VmData:")];
    Some(both.into_iter().filter_map(left).fold(f64::INFINITY, f64::min))
}

/// The bytes left in the tightest control group above this process. Its file cache can be freed.
fn control_group() -> Option<f64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let path_after = |marker| groups.lines().find_map(|line| Some(line.split_once(marker)?.1));
    let (root, path, limit, used) = match path_after(":memory:") {
        Some(path) => ("/sys/fs/cgroup/memory", path, "memory.limit_in_bytes", "total_rss "),
        None => ("/sys/fs/cgroup", path_after("0::")?, "memory.max", "anon "),
    };
    let left = |group: &std::path::Path| {
        let read = |name| read_to_string(format!("{root}/{}/{name}", group.display())).ok();
        Some(field(&read(limit)?, "")? - field(&read("memory.stat")?, used)?)
    };
    std::path::Path::new(path).ancestors().filter_map(left).reduce(f64::min)
}

/// The bytes that can be touched before the kernel would kill a process.
fn physical() -> f64 {
    let machine = read_to_string("/proc/meminfo").ok().and_then(|text| {
        Some(1024.0 * (field(&text, "MemAvailable:")? + field(&text, "SwapFree:")?))
    });
    machine.into_iter().chain(control_group()).fold(f64::INFINITY, f64::min)
}

/// Whether the allocator will lend this much. It may hold address space from earlier work.
fn can_borrow(bytes: f64) -> bool {
    let mut held = Vec::new();
    (0..(bytes / SMALL).ceil() as usize).all(|_| {
        let mut block = Vec::<u8>::new();
        let lent = block.try_reserve_exact(SMALL as usize).is_ok();
        held.push(std::hint::black_box(block));
        lent
    })
}

fn check(what: &str, bytes: f64, addressable: impl FnOnce(f64) -> bool) -> Result<()> {
    if bytes < SMALL || (bytes <= physical() && addressable(bytes + 2.0 * SMALL)) {
        return Ok(());
    }
    Err(Error::OutOfMemory { what: what.to_owned(), bytes })
}

/// Refuses a step of this crate's that would need `bytes` more than are in use now.
pub(crate) fn require(what: &str, bytes: f64) -> Result<()> {
    if UNSEEN.fetch_add(bytes.min(SMALL) as u64, Relaxed) as f64 + bytes < SMALL {
        return Ok(());
    }
    UNSEEN.store(0, Relaxed);
    check(what, bytes.max(SMALL), |bytes| {
        address_space().is_some_and(|left| bytes <= left) || can_borrow(bytes)
    })
}

/// The same for a step that every thread may be taking at once, as in a bootstrap.
pub(crate) fn require_on_each_thread(what: &str, bytes: f64) -> Result<()> {
    require(what, bytes * rayon::current_num_threads().min(4) as f64)
}

/// Refuses work that would take `bytes` from another allocator than this crate's, such as that of
/// a library of data frames.
///
/// # Errors
/// [`Error::OutOfMemory`], which names `what`.
pub fn require_elsewhere(what: &str, bytes: f64) -> Result<()> {
    check(what, bytes, |bytes| address_space().is_none_or(|left| bytes <= left))
}
