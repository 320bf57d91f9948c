//! The binary, run in a folder of its own.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::{Client, eventually};

pub struct Folder(TempDir);

#[derive(Debug)]
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A running process. Dropping it kills it.
pub struct Runtime {
    child: Child,
    logs: TempDir,
}

/// `BUMPLESS` names another build to test, such as an installed one.
fn binary() -> PathBuf {
    let beside_the_tests =
        || std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("bumpless-under-test");
    std::env::var_os("BUMPLESS").map_or_else(beside_the_tests, PathBuf::from)
}

impl Folder {
    /// Names may have folders in them.
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files.iter().for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    /// Starts `bumpless` here, through `wrapper` if that is not empty.
    pub fn spawn(&self, wrapper: &[&str], arguments: &[&str]) -> Runtime {
        let logs = TempDir::new().unwrap();
        let file = |name| File::create(logs.path().join(name)).unwrap();
        let words: Vec<_> = wrapper.iter().map(PathBuf::from).chain([binary()]).collect();
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .args(arguments)
            .current_dir(self.path())
            .env_remove("BUMPLESS_LOG");
        let child = command
            .stdin(Stdio::null())
            .stdout(file("stdout"))
            .stderr(file("stderr"))
            .spawn()
            .unwrap();
        Runtime { child, logs }
    }

    /// Runs a command to its end.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> Finished {
        self.spawn(&[], arguments).finish()
    }

    /// `bumpless run` with these arguments and the management protocol on a free port, once ready.
    #[track_caller]
    pub fn start(&self, arguments: &[&str]) -> Runtime {
        self.spawn(&[], &[&["run", "--mgmt", "127.0.0.1:0"], arguments].concat()).ready()
    }
}

impl Finished {
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }

    /// Asserts the exit code, and that standard error has each of these texts.
    #[track_caller]
    pub fn expect(&self, code: i32, texts: &[&str]) -> &Self {
        let has_all = texts.iter().all(|text| self.stderr.contains(text));
        assert!(
            self.code == Some(code) && has_all,
            "expected {code} and {texts:?}, got {:?}:\n{}",
            self.code,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn prints(&self, code: i32, text: &str) {
        assert!(self.expect(code, &[]).stdout.contains(text), "no {text:?} in:\n{}", self.stdout);
    }
}

impl Runtime {
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    fn output(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.logs.path().join(name)).unwrap()).into_owned()
    }

    pub fn log(&self) -> String {
        self.output("stderr")
    }

    #[track_caller]
    pub fn ready(mut self) -> Self {
        eventually("ready", || {
            assert!(self.child.try_wait().unwrap().is_none(), "it ended early:\n{}", self.log());
            self.log().contains(" ready\n")
        });
        self
    }

    /// The rest of the first log line that has this text, once there is one.
    #[track_caller]
    pub fn logged(&self, text: &str) -> String {
        self.rest_of_line("stderr", text)
    }

    /// Likewise for standard output.
    #[track_caller]
    pub fn printed(&self, text: &str) -> String {
        self.rest_of_line("stdout", text)
    }

    #[track_caller]
    fn rest_of_line(&self, stream: &str, text: &str) -> String {
        let find = || Some(self.output(stream).split_once(text)?.1.split_once('\n')?.0.to_owned());
        eventually(text, || find().is_some());
        find().unwrap()
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.logged("management protocol on "))
    }

    pub fn opcua_url(&self) -> String {
        self.logged("OPC UA on ")
    }

    /// Sends SIGTERM, and waits for the end.
    #[track_caller]
    pub fn terminate(self) -> Finished {
        self.end_with(Signal::TERM)
    }

    #[track_caller]
    pub fn end_with(self, signal: Signal) -> Finished {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        self.finish()
    }

    #[track_caller]
    pub fn finish(mut self) -> Finished {
        eventually("the end of the process", || self.child.try_wait().unwrap().is_some());
        Finished {
            code: self.child.wait().unwrap().code(),
            stdout: self.output("stdout"),
            stderr: self.log(),
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- the process's log ---\n{}", self.log());
        }
    }
}
