//! The facts about this computer, and about what this process may do on it.

use std::fs;

use bumpless_device::{platform, wake_up_latencies};
use bumpless_model::Nanos;
use rustix::process::{Resource, getrlimit};

const CAP_IPC_LOCK: u32 = 14;
const CAP_SYS_NICE: u32 = 23;
const CPUS: &str = "/sys/devices/system/cpu";

#[derive(Default)]
pub struct Machine {
    /// As `uname -v` prints it.
    pub kernel: String,
    /// The model in force in a kernel that can switch, if that can be told.
    pub dynamic_preemption: Option<String>,
    pub grants_deadline: bool,
    pub may_use_fifo: bool,
    pub may_lock_memory: bool,
    /// Why `/dev/cpu_dma_latency` cannot be held.
    pub idle_states: Option<String>,
    pub processors: u32,
    pub isolated: String,
    pub governors: Vec<String>,
    /// `sched_rt_runtime_us` and `sched_rt_period_us`.
    pub real_time_share: Option<(i64, i64)>,
    /// Whether a control group of this process has a quota of processor time.
    pub has_quota: bool,
    /// How often processors were slowed for their heat, where they count it.
    pub thermal_events: Option<u64>,
    /// Sorted.
    pub latencies: Vec<Nanos>,
}

fn read(path: &str) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

fn of_each_processor(file: &str) -> Vec<String> {
    let folders = fs::read_dir(CPUS).into_iter().flatten().flatten();
    folders.filter_map(|own| read(&format!("{}/{file}", own.path().display()))).collect()
}

fn has_capability(number: u32) -> bool {
    let status = read("/proc/self/status").unwrap_or_default();
    let bits = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    bits.is_some_and(|bits| bits >> number & 1 == 1)
}

/// The debug file marks it as `none (voluntary) full`, and only root can read that.
fn dynamic_preemption() -> Option<String> {
    let marked =
        || Some(read("/sys/kernel/debug/sched/preempt")?.split(['(', ')']).nth(1)?.to_owned());
    let given = || {
        read("/proc/cmdline")?
            .split(' ')
            .rev()
            .find_map(|own| own.strip_prefix("preempt=").map(str::to_owned))
    };
    marked().or_else(given)
}

fn has_quota() -> bool {
    let groups = read("/proc/self/cgroup").unwrap_or_default();
    let paths = groups.lines().filter_map(|line| line.splitn(3, ':').nth(2));
    paths.flat_map(|own| std::path::Path::new(own).ancestors()).any(|group| {
        let group = group.display();
        let quota = read(&format!("/sys/fs/cgroup{group}/cpu.max"))
            .or_else(|| read(&format!("/sys/fs/cgroup/cpu{group}/cpu.cfs_quota_us")));
        quota.is_some_and(|own| !own.starts_with("max") && !own.starts_with('-'))
    })
}

impl Machine {
    pub fn examine(wake_ups: usize) -> Self {
        let setting = |name| read(&format!("/proc/sys/kernel/sched_rt_{name}_us"))?.parse().ok();
        let idle_states = fs::OpenOptions::new().write(true).open("/dev/cpu_dma_latency");
        let thermal_events = of_each_processor("thermal_throttle/core_throttle_count");
        Self {
            kernel: rustix::system::uname().version().to_string_lossy().into_owned(),
            dynamic_preemption: dynamic_preemption(),
            grants_deadline: platform::grants_reservations(),
            may_use_fifo: has_capability(CAP_SYS_NICE)
                || getrlimit(Resource::Rtprio).current != Some(0),
            may_lock_memory: has_capability(CAP_IPC_LOCK)
                || getrlimit(Resource::Memlock).current.is_none(),
            idle_states: idle_states.err().map(|error| error.to_string()),
            processors: platform::processors(),
            isolated: read(&format!("{CPUS}/isolated")).unwrap_or_default(),
            governors: of_each_processor("cpufreq/scaling_governor"),
            real_time_share: setting("runtime").zip(setting("period")),
            has_quota: has_quota(),
            thermal_events: thermal_events
                .iter()
                .filter_map(|own| own.parse().ok())
                .reduce(u64::saturating_add),
            latencies: wake_up_latencies(wake_ups),
        }
    }
}
