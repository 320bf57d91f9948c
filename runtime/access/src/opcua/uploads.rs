//! Bundles that come in pieces, and the transactions that run on them while their client polls.
//!
//! They are held in memory, so nothing of a client's choosing reaches the disk. An upload belongs
//! to a user, not to a session, and so survives a lost connection.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bumpless_model::report::Report;
use opcua::types::StatusCode;
use parking_lot::{Condvar, MappedMutexGuard, Mutex, MutexGuard};

use crate::security::Caller;

pub const MAX_UPLOAD: usize = 128 << 20;
const MAX_TOTAL: usize = 2 * MAX_UPLOAD;
const MAX_UPLOADS: usize = 64;
/// An upload that nobody has touched for this long is dropped.
const EXPIRY: Duration = Duration::from_secs(300);
/// Well within any client's timeout.
const PATIENCE: Duration = Duration::from_millis(500);
/// The transaction is planned and compiled on its thread.
const STACK_SIZE: usize = 16 << 20;

#[derive(Default)]
pub struct Uploads {
    /// With the latest number that was given out.
    all: Mutex<(HashMap<u32, Upload>, u32)>,
}

struct Upload {
    owner: String,
    size: usize,
    /// A running transaction has the second reference.
    bytes: Arc<Vec<u8>>,
    job: Option<Arc<Job>>,
    touched: Instant,
}

#[derive(Default)]
struct Job {
    report: Mutex<Option<Report>>,
    done: Condvar,
}

impl Upload {
    fn is_busy(&self) -> bool {
        Arc::strong_count(&self.bytes) > 1
    }
}

impl Uploads {
    pub fn expire(&self) {
        self.all.lock().0.retain(|_, own| own.is_busy() || own.touched.elapsed() < EXPIRY);
    }

    pub fn begin(&self, caller: &Caller, size: usize) -> Result<u32, StatusCode> {
        if size > MAX_UPLOAD {
            return Err(StatusCode::BadRequestTooLarge);
        }
        let (all, number) = &mut *self.all.lock();
        if all.len() >= MAX_UPLOADS
            || all.values().map(|own| own.size).sum::<usize>() + size > MAX_TOTAL
        {
            return Err(StatusCode::BadResourceUnavailable);
        }
        *number = number.wrapping_add(1);
        let (owner, touched) = (caller.actor.user.clone(), Instant::now());
        all.insert(*number, Upload { owner, size, bytes: Arc::default(), job: None, touched });
        Ok(*number)
    }

    fn find(
        &self,
        caller: &Caller,
        number: u32,
    ) -> Result<MappedMutexGuard<'_, Upload>, StatusCode> {
        let found = MutexGuard::try_map(self.all.lock(), |(all, _)| {
            all.get_mut(&number).filter(|own| own.owner == caller.actor.user)
        });
        let mut upload = found.map_err(|_| StatusCode::BadNotFound)?;
        upload.touched = Instant::now();
        Ok(upload)
    }

    /// A piece may start before the end of the last, so that a client can repeat one. Once a plan
    /// has been made the bundle is fixed, or the swap would be to another.
    pub fn add(
        &self,
        caller: &Caller,
        number: u32,
        offset: usize,
        piece: &[u8],
    ) -> Result<(), StatusCode> {
        let mut upload = self.find(caller, number)?;
        if upload.job.is_some() {
            return Err(StatusCode::BadInvalidState);
        }
        if offset > upload.bytes.len() || offset + piece.len() > upload.size {
            return Err(StatusCode::BadOutOfRange);
        }
        let bytes = Arc::make_mut(&mut upload.bytes);
        bytes.truncate(offset);
        bytes.extend_from_slice(piece);
        Ok(())
    }

    pub fn submit(
        &self,
        caller: &Caller,
        number: u32,
        transact: impl FnOnce(&[u8]) -> Report + Send + 'static,
    ) -> Result<(), StatusCode> {
        let mut upload = self.find(caller, number)?;
        if upload.is_busy() || upload.bytes.len() < upload.size {
            return Err(StatusCode::BadInvalidState);
        }
        let (job, bytes, actor) =
            (Arc::<Job>::default(), upload.bytes.clone(), caller.actor.clone());
        let work = {
            let job = job.clone();
            move || {
                let _acting = actor.act();
                let report = transact(&bytes);
                drop(bytes);
                *job.report.lock() = Some(report);
                job.done.notify_all();
            }
        };
        let thread = std::thread::Builder::new().name("upload".into()).stack_size(STACK_SIZE);
        thread.spawn(work).map_err(|_| StatusCode::BadResourceUnavailable)?;
        upload.job = Some(job);
        Ok(())
    }

    /// `None` while the transaction runs.
    pub fn outcome(&self, caller: &Caller, number: u32) -> Result<Option<Report>, StatusCode> {
        let job = self.find(caller, number)?.job.clone().ok_or(StatusCode::BadInvalidState)?;
        let mut report = job.report.lock();
        job.done.wait_while_for(&mut report, |own| own.is_none(), PATIENCE);
        Ok(report.clone())
    }

    pub fn end(&self, caller: &Caller, number: u32) -> Result<(), StatusCode> {
        if self.find(caller, number)?.is_busy() {
            return Err(StatusCode::BadInvalidState);
        }
        self.all.lock().0.remove(&number);
        Ok(())
    }
}
