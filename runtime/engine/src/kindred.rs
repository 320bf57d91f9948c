//! Native code that another living program has already. Containers with the same types share it,
//! and so do the verifier's copies of one container.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use bumpless_compiler::BlockCode;
use bumpless_native::NativeUnit;
use rustc_hash::FxHashMap;

use crate::Program;

/// Only preparations lock it, and it keeps no code alive.
static PROGRAMS: Mutex<Vec<Weak<Program>>> = Mutex::new(Vec::new());

pub(crate) fn announce(program: &Arc<Program>) {
    let mut all = PROGRAMS.lock().unwrap_or_else(PoisonError::into_inner);
    all.retain(|own| own.strong_count() > 0);
    all.push(Arc::downgrade(program));
}

/// Fills in the `natives` that are missing. They are by type.
pub(crate) fn borrow(types: &[Arc<BlockCode>], natives: &mut [Option<NativeUnit>]) {
    let mut wanted: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    for index in (0..types.len()).filter(|own| natives[*own].is_none()) {
        wanted.entry(&types[index].type_name).or_default().push(index);
    }
    let all = PROGRAMS.lock().unwrap_or_else(PoisonError::into_inner).clone();
    for program in all.iter().take_while(|_| !wanted.is_empty()).filter_map(Weak::upgrade) {
        for (code, native) in program.compiled.iter().zip(&program.natives) {
            for &index in wanted.get(code.type_name.as_str()).into_iter().flatten() {
                if natives[index].is_none() && types[index].unit == code.unit {
                    natives[index].clone_from(native);
                }
            }
        }
    }
}
