//! What keeps a plugin's mistakes on its own side of the ABI.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};

/// Runs a plugin's code. A panic becomes its message.
pub(crate) fn contain<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let text = owned.or_else(|| payload.downcast_ref::<&str>().copied());
        let message = format!("the plugin panicked: {}", text.unwrap_or("no message"));
        // Dropping a payload runs the plugin's code again.
        catch_unwind(AssertUnwindSafe(|| drop(payload))).unwrap_or_else(std::mem::forget);
        message
    })
}

/// A limit as the ABI takes it, where 0 is none.
pub(crate) fn milliseconds(limit: Option<std::time::Duration>) -> u32 {
    limit.map_or(0, |own| own.as_millis().clamp(1, u32::MAX.into()) as u32)
}

/// A table of the host. The plugin's threads may keep it for ever: once the loan has ended, their
/// calls do nothing.
pub(crate) struct Loan<T>(Arc<Mutex<Lent<T>>>);

struct Lent<T>(*const T);

// SAFETY: the host's tables may be called from any thread.
unsafe impl<T> Send for Lent<T> {}

impl<T> Loan<T> {
    /// # Safety
    /// `table` stays valid until [`Loan::end`] returns.
    pub unsafe fn new(table: *const T) -> Self {
        Self(Arc::new(Mutex::new(Lent(table))))
    }

    pub fn with<R>(&self, call: impl FnOnce(&T) -> R) -> Option<R> {
        let lent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the pointer is valid or NULL, and `end` waits for the lock.
        unsafe { lent.0.as_ref() }.map(call)
    }

    pub fn end(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).0 = std::ptr::null();
    }
}

impl<T> Clone for Loan<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
