//! Reaching a running device, with the user's help where it has accounts.

use std::io::{BufRead, IsTerminal, Read};
use std::path::PathBuf;
use std::time::Instant;

use bumpless_access::security::Certificate;
use bumpless_access::{Client, Credentials, Upload};
use bumpless_model::Diagnostic;
use bumpless_model::literal::OneLine;
use bumpless_model::report::Report;

use crate::arguments::{Login, Remote};
use crate::exit::{Exit, Failure};
use crate::stop::Stop;

/// Far more than any password.
const MAX_INPUT: u64 = 1 << 16;

pub fn connect(remote: &Remote) -> Result<Client, Failure> {
    Client::log_in(&remote.to, &remote.login).map_err(Failure::from)
}

/// Waits for an upload's plan or swap, and shows how its verification goes. A signal cancels that;
/// a second one stops waiting.
pub fn follow(client: &Client, upload: &Upload<'_>, stop: &Stop) -> Result<Report, Failure> {
    let (mut shown, mut is_cancelled) = (String::new(), false);
    loop {
        if let Some(report) = upload.outcome()? {
            // A plan that was done just before must not lead on to a swap.
            let goes_on = report.accepted && report.commit.is_none();
            is_cancelled |= stop.wait(Some(Instant::now())).is_some();
            return if is_cancelled && goes_on {
                Err(interrupted("nothing was changed"))
            } else {
                Ok(report)
            };
        }
        if stop.wait(Some(Instant::now())).is_some() {
            if std::mem::replace(&mut is_cancelled, true) {
                return Err(interrupted("the device goes on; `bumpless status` shows what runs"));
            }
            eprintln!("Cancelling.");
        }
        if is_cancelled {
            client.cancel()?;
        }
        // Only a terminal gets a line for each new count.
        if let Some(now) =
            client.progress()?.filter(|own| own.check != shown || std::io::stderr().is_terminal())
        {
            let (check, number) = (OneLine(&now.check), now.checks_done + 1);
            eprintln!(
                "Verifying {check} ({number} of {}): {} states so far",
                now.checks, now.states
            );
            shown = now.check;
        }
    }
}

pub fn interrupted(consequence: &str) -> Failure {
    Failure { exit: Exit::Inconclusive, ..Failure::usage("interrupted", consequence) }
}

/// From the terminal without an echo, or else the first line of standard input.
pub fn read_password(prompt: &str) -> Result<String, Failure> {
    let cannot = |error| Failure::system("cannot read a password", &error);
    if std::io::stdin().is_terminal() {
        return rpassword::prompt_password(prompt).map_err(cannot);
    }
    let mut bytes = Vec::new();
    std::io::stdin().lock().take(MAX_INPUT).read_until(b'\n', &mut bytes).map_err(cannot)?;
    // In UTF-16 the line's end has a second byte.
    if bytes.starts_with(b"\xff\xfe") && bytes.len() % 2 == 1 {
        bytes.push(0);
    }
    // The decoder's own message would show the line.
    let unreadable = |_| Failure::usage("the password is not UTF-8", "save it as UTF-8");
    let source = bumpless_formats::decode("standard input", &bytes).map_err(unreadable)?;
    Ok(source.text().split(['\r', '\n']).next().unwrap_or_default().to_owned())
}

fn first(mut failure: Failure) -> Diagnostic {
    failure.diagnostics.remove(0)
}

impl Credentials for Login {
    fn folder(&self) -> Result<PathBuf, Diagnostic> {
        let given =
            std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|own| own.is_absolute());
        let folder = given.or_else(|| Some(std::env::home_dir()?.join(".config")));
        let homeless = || first(Failure::usage("there is no folder for certificates", "set HOME"));
        folder.map(|own| own.join("bumpless")).ok_or_else(homeless)
    }

    fn login(&self) -> Result<Option<(String, String)>, Diagnostic> {
        let Some(user) = &self.user else { return Ok(None) };
        let asked = || read_password(&format!("Password of {user}: ")).map_err(first);
        let password = std::env::var("BUMPLESS_PASSWORD").or_else(|_| asked())?;
        Ok(Some((user.clone(), password)))
    }

    fn trusts(&self, certificate: &Certificate, replaces: bool) -> bool {
        if self.thumbprint.is_some() || replaces || !std::io::stdin().is_terminal() {
            return self.thumbprint == Some(certificate.thumbprint());
        }
        let (subject, thumbprint) = (OneLine(certificate.subject()), certificate.thumbprint());
        eprintln!("This device is new to you: {subject}\nIts thumbprint is {thumbprint}.");
        eprint!("Does `bumpless trust list` on the device show the same? (yes/no) ");
        let mut answer = String::new();
        std::io::stdin().read_line(&mut answer).is_ok() && answer.trim().eq_ignore_ascii_case("yes")
    }

    fn insists(&self) -> bool {
        self.user.is_some() || self.thumbprint.is_some()
    }
}
