//! The memory that this process may use, and its processor. WebAssembly can ask for neither.

#[cfg(not(target_family = "wasm"))]
use sysinfo::{CpuRefreshKind, MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, System};

/// Stands in where the system does not tell.
const ASSUMED_BYTES: u64 = 8 << 30;

/// The machine's memory in bytes, cut to the least limit of this process's cgroup and its parents.
pub(crate) struct MachineMemory {
    pub total: u64,
    pub free: u64,
}

impl MachineMemory {
    const ASSUMED: Self = Self { total: ASSUMED_BYTES, free: ASSUMED_BYTES };

    #[cfg(target_family = "wasm")]
    pub fn read() -> Self {
        Self::ASSUMED
    }

    #[cfg(not(target_family = "wasm"))]
    pub fn read() -> Self {
        let Ok(mut system) = System::new() else {
            return Self::ASSUMED;
        };
        system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
        let own = sysinfo::get_current_pid().ok().and_then(|pid| {
            let nothing = ProcessRefreshKind::nothing().without_tasks();
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, nothing);
            system.process(pid)?.cgroup_limits()
        });
        // A container may hide its cgroup's path, and then has its limit at the root. A cgroup's
        // usage counts the page cache, so only its limit says what could be had.
        let limits = own.into_iter().chain(system.cgroup_limits());
        let limit = limits.map(|limits| limits.total_memory).min().unwrap_or(u64::MAX);
        let within = |bytes| limit.min(if bytes == 0 { ASSUMED_BYTES } else { bytes });
        Self { total: within(system.total_memory()), free: within(system.available_memory()) }
    }
}

#[cfg(target_family = "wasm")]
pub(crate) fn processor() -> Option<String> {
    None
}

/// The processor's name.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn processor() -> Option<String> {
    let mut system = System::new().ok()?;
    system.refresh_cpu_list(CpuRefreshKind::nothing());
    Some(system.cpus().first()?.brand().into())
}
