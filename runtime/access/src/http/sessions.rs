//! Logins of consoles. A session's token travels in a header, never in a cookie, so a browser adds
//! it to no request of another site, and gives it to no other port.

use std::time::{Duration, Instant};

use indexmap::IndexMap;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::security::{Credential, Login};

const MAX_SESSIONS: usize = 256;
const IDLE: Duration = Duration::from_secs(30 * 60);
const LIFETIME: Duration = Duration::from_secs(24 * 3600);

struct Session {
    login: Login,
    began: Instant,
    used: Instant,
}

/// By the hash of the token, so that the time of a look-up tells nothing. Oldest first.
#[derive(Default)]
pub struct Sessions(Mutex<IndexMap<[u8; 32], Session>>);

fn key(token: &str) -> [u8; 32] {
    Sha256::digest(token).into()
}

impl Session {
    fn is_current(&self, now: Instant) -> bool {
        now.saturating_duration_since(self.used) < IDLE
            && now.saturating_duration_since(self.began) < LIFETIME
    }
}

impl Sessions {
    /// Returns its token. If there is no room, it ends the oldest session of the same account, if any.
    pub fn begin(&self, login: Login, now: Instant) -> String {
        let (mut all, (token, _)) = (self.0.lock(), Credential::token());
        all.retain(|_, own| own.is_current(now));
        if all.len() >= MAX_SESSIONS {
            let oldest = all.values().position(|own| own.login == login).unwrap_or(0);
            all.shift_remove_index(oldest);
        }
        all.insert(key(&token), Session { login, began: now, used: now });
        token
    }

    pub fn resume(&self, token: &str, now: Instant) -> Option<Login> {
        let mut all = self.0.lock();
        let session = all.get_mut(&key(token)).filter(|own| own.is_current(now))?;
        session.used = now;
        Some(session.login.clone())
    }

    pub fn end(&self, token: &str) {
        self.0.lock().shift_remove(&key(token));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_ends_when_it_is_idle_old_or_crowded_out_by_its_own_account() {
        let (sessions, start) = (Sessions::default(), Instant::now());
        let begin = |name: &str| sessions.begin(Login(name.into()), start);
        let (idle, busy) = (begin("a"), begin("b"));
        let minutes = (0..=24 * 60).step_by(20).map(|own| start + Duration::from_secs(60 * own));
        assert_eq!(minutes.map_while(|now| sessions.resume(&busy, now)).count(), 72);
        assert_eq!(sessions.resume(&idle, start + IDLE), None);

        let many: Vec<_> = (0..MAX_SESSIONS).map(|_| begin("c")).collect();
        assert_eq!(
            [&idle, &many[0], &many[2]].map(|own| sessions.resume(own, start).is_some()),
            [true, false, true]
        );
    }
}
