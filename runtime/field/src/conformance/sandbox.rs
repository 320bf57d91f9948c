//! Finds out whether code allocates, locks or calls the kernel. It alters the process for good, so it
//! is only for a child that has no other job.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicUsize};
use std::time::Duration;

/// The step at which something happened, and what.
type Offence = Option<(usize, String)>;

thread_local!(static CALLED: Cell<Option<&'static str>> = const { Cell::new(None) });

macro_rules! detours {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        /// Each function's address, and that of a stand-in which notes the call.
        fn detours() -> Vec<(usize, usize)> {
            vec![$({
                unsafe extern "C" fn noted($($argument: $type),*) -> $result {
                    CALLED.set(CALLED.get().or(Some(stringify!($name))));
                    // SAFETY: the caller's promise, as to the function itself.
                    unsafe { libc::$name($($argument),*) }
                }
                (libc::$name as *const () as usize, noted as *const () as usize)
            }),*]
        }
    };
}

detours! {
    malloc(size: usize) -> *mut c_void;
    calloc(count: usize, size: usize) -> *mut c_void;
    realloc(block: *mut c_void, size: usize) -> *mut c_void;
    aligned_alloc(alignment: usize, size: usize) -> *mut c_void;
    posix_memalign(block: *mut *mut c_void, alignment: usize, size: usize) -> c_int;
    free(block: *mut c_void) -> ();
    pthread_mutex_lock(mutex: *mut libc::pthread_mutex_t) -> c_int;
    pthread_rwlock_rdlock(lock: *mut libc::pthread_rwlock_t) -> c_int;
    pthread_rwlock_wrlock(lock: *mut libc::pthread_rwlock_t) -> c_int;
}

/// Redirects the pointers by which a shared object reaches those functions. That covers the C and
/// C++ libraries and the loader, which allocate on a plugin's behalf. The process was started with
/// all symbols bound.
unsafe extern "C" fn redirect(
    object: *mut libc::dl_phdr_info,
    _: usize,
    detours: *mut c_void,
) -> c_int {
    // SAFETY: the loader describes a loaded object, whose writable segments are mapped. A word that
    // holds a function's address is replaced by one that does the same.
    unsafe {
        let (object, detours) = (&*object, &*detours.cast::<Vec<(usize, usize)>>());
        // The program itself has no name. It holds the stand-ins, which must reach the originals.
        if object.dlpi_name.is_null() || *object.dlpi_name == 0 {
            return 0;
        }
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let segments = std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
        for own in segments
            .iter()
            .filter(|own| own.p_type == libc::PT_LOAD && own.p_flags & libc::PF_W != 0)
        {
            let start = (object.dlpi_addr + own.p_vaddr) as usize;
            let (first_page, end) = (start - start % page, start + own.p_memsz as usize);
            if libc::mprotect(first_page as _, end - first_page, libc::PROT_READ | libc::PROT_WRITE)
                != 0
            {
                continue;
            }
            for address in (start.next_multiple_of(8)..end - 7).step_by(8) {
                let word = AtomicUsize::from_ptr(address as *mut usize);
                detours
                    .iter()
                    .filter(|own| own.0 == word.load(SeqCst))
                    .for_each(|own| word.store(own.1, SeqCst));
            }
        }
        0
    }
}

/// The first of the steps that allocates, frees or takes one of the C library's locks.
pub fn forbidden_calls(
    steps: usize,
    mut step: impl FnMut(usize) + Send + 'static,
) -> Result<Offence, String> {
    let mut detours = detours();
    // SAFETY: the callback gets the list that it expects, which outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(redirect), (&raw mut detours).cast()) };
    let watch = move || {
        // SAFETY: it frees what it has just been given.
        unsafe {
            libc::free(
                std::hint::black_box(libc::strdup(std::hint::black_box(c"probe").as_ptr())).cast(),
            )
        };
        CALLED.take().ok_or("this system's allocator cannot be watched")?;
        Ok((0..steps).find_map(|index| {
            step(index);
            CALLED.take().map(|name| (index, format!("it called {name}")))
        }))
    };
    let thread = std::thread::Builder::new().spawn(watch).map_err(|error| error.to_string())?;
    thread.join().unwrap_or_else(|_| Err("the check broke down".into()))
}

const RUNNING: i32 = -1;
const FINISHED: i32 = -2;
const UNFILTERED: i32 = -3;
/// One of those, or the number of the system call that was tried.
static OUTCOME: AtomicI32 = AtomicI32::new(RUNNING);
static STEP: AtomicUsize = AtomicUsize::new(0);

/// The thread may not even end itself, so it spins until the process does.
fn conclude(outcome: i32) -> ! {
    OUTCOME.store(outcome, SeqCst);
    loop {
        std::hint::spin_loop();
    }
}

extern "C" fn trapped(_: c_int, information: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: for SIGSYS the kernel's union holds the caller's address and then the call's number.
    conclude(
        unsafe { information.cast::<u8>().add(16 + size_of::<usize>()).cast::<i32>().read() }
            .max(0),
    );
}

/// Returns whether every system call of this thread raises SIGSYS from now on.
fn forbid_system_calls() -> bool {
    let code = (libc::BPF_RET | libc::BPF_K) as u16;
    let mut rule = libc::sock_filter { code, jt: 0, jf: 0, k: libc::SECCOMP_RET_TRAP };
    let program = libc::sock_fprog { len: 1, filter: &raw mut rule };
    // SAFETY: zeros are a valid action, and the kernel copies the action and the program.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (trapped as *const () as usize, libc::SA_SIGINFO);
        let [off, on]: [libc::c_ulong; 2] = [0, 1];
        libc::sigaction(libc::SIGSYS, &action, std::ptr::null_mut()) == 0
            && libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off) == 0
            && libc::prctl(
                libc::PR_SET_SECCOMP,
                libc::c_ulong::from(libc::SECCOMP_MODE_FILTER),
                &program,
            ) == 0
    }
}

/// The first of the steps that calls the kernel. Once in a process.
pub fn system_calls(
    steps: usize,
    mut step: impl FnMut(usize) + Send + 'static,
) -> Result<Offence, String> {
    let confined = move || {
        if !forbid_system_calls() {
            return OUTCOME.store(UNFILTERED, SeqCst);
        }
        for index in 0..steps {
            STEP.store(index, SeqCst);
            step(index);
        }
        conclude(FINISHED)
    };
    std::thread::Builder::new().spawn(confined).map_err(|error| error.to_string())?;
    while OUTCOME.load(SeqCst) == RUNNING {
        std::thread::sleep(Duration::from_millis(1));
    }
    let name = match i64::from(OUTCOME.load(SeqCst)) {
        own if own == i64::from(FINISHED) => return Ok(None),
        own if own == i64::from(UNFILTERED) => {
            return Err("this system allows no seccomp filter".into());
        }
        libc::SYS_read => "read".into(),
        libc::SYS_write | libc::SYS_writev => "write".into(),
        libc::SYS_openat => "open".into(),
        libc::SYS_futex => "futex".into(),
        libc::SYS_mmap | libc::SYS_brk => "mmap".into(),
        libc::SYS_nanosleep | libc::SYS_clock_nanosleep => "sleep".into(),
        other => format!("number {other}"),
    };
    Ok(Some((STEP.load(SeqCst), format!("it made the system call {name}"))))
}
