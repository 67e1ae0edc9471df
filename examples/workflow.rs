//! A workflow that survives its process. The script is ordinary code, and the host saves the run
//! after each step that it awaits.
//!
//! The example starts itself as a worker, kills that while it waits for approval, and starts
//! another.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use everlisp::{Environment, Run, Status};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// The variable that makes this program a worker, and names its directory.
const WORKER: &str = "WORKFLOW_DIRECTORY";
const PATIENCE: Duration = Duration::from_millis(10);

const ORDER: &str = r#"
    (defun fulfil (items)
      (let ((total (apply + (map reserve items))))
        (if (approved? total)
            (for-each ship items)
            (error "refused"))
        total))
    (fulfil '("tea" "figs"))"#;

/// Writes a line in the ledger, which stands for an effect on the world.
fn note(directory: &Path, line: &str) -> io::Result<()> {
    let mut ledger = File::options()
        .create(true)
        .append(true)
        .open(directory.join("ledger"))?;
    ledger.write_all(format!("{line}\n").as_bytes())
}

async fn reserve(directory: PathBuf, item: String) -> io::Result<usize> {
    tokio::time::sleep(PATIENCE).await;
    note(&directory, &format!("reserved {item}"))?;
    Ok(100 * item.len())
}

async fn ship(directory: PathBuf, item: String) -> io::Result<()> {
    tokio::time::sleep(PATIENCE).await;
    note(&directory, &format!("shipped {item}"))
}

/// Waits for a person, which may take days.
async fn approval(directory: PathBuf, total: u32) -> io::Result<bool> {
    fs::write(directory.join("question"), total.to_string())?;
    while !directory.join("approval").exists() {
        tokio::time::sleep(PATIENCE).await;
    }
    Ok(true)
}

fn environment(directory: &Path) -> Result<Environment> {
    let [first, second, third] = [(); 3].map(|()| directory.to_owned());
    let mut env = Environment::new();
    env.register_async("reserve", move |item: String| reserve(first.clone(), item))?;
    env.register_async("approved?", move |total: u32| {
        approval(second.clone(), total)
    })?;
    env.register_async("ship", move |item: String| ship(third.clone(), item))?;
    Ok(env)
}

/// Replaces the file in one move, so that a crash leaves either the old run or the new one.
fn save(run: &Run, path: &Path) -> Result<()> {
    let draft = path.with_extension("draft");
    let mut file = File::create(&draft)?;
    file.write_all(&run.to_bytes()?)?;
    file.sync_all()?;
    Ok(fs::rename(draft, path)?)
}

/// A step that is cut off before the run is saved is made again, so steps should bear repeating.
#[tokio::main(flavor = "current_thread")]
async fn work(directory: &Path) -> Result<()> {
    let env = environment(directory)?;
    let path = directory.join("run");
    let mut run = match fs::read(&path) {
        Ok(bytes) => Run::from_bytes(&bytes, env)?,
        Err(error) if error.kind() == io::ErrorKind::NotFound => Run::new(&env, ORDER)?,
        Err(error) => return Err(error.into()),
    };
    loop {
        if let Status::Done(total) = run.resume(u64::MAX)? {
            return Ok(note(directory, &format!("billed {total}"))?);
        }
        run.await_request().await?;
        save(&run, &path)?;
    }
}

fn start_worker(directory: &Path) -> io::Result<Child> {
    Command::new(std::env::current_exe()?)
        .env(WORKER, directory)
        .stdout(Stdio::null())
        .spawn()
}

fn main() -> Result<()> {
    if let Some(directory) = std::env::var_os(WORKER) {
        return work(Path::new(&directory));
    }
    let directory = tempfile::tempdir()?;
    let directory = directory.path();
    let mut worker = start_worker(directory)?;
    while !directory.join("question").exists() && worker.try_wait()?.is_none() {
        std::thread::sleep(PATIENCE);
    }
    worker.kill()?;
    worker.wait()?;
    note(directory, "(killed)")?;

    fs::write(directory.join("approval"), "")?;
    assert!(start_worker(directory)?.wait()?.success());
    let ledger = fs::read_to_string(directory.join("ledger"))?;
    print!("{ledger}");
    assert_eq!(
        ledger,
        "reserved tea\nreserved figs\n(killed)\nshipped tea\nshipped figs\nbilled 700\n"
    );
    Ok(())
}

#[test]
fn runs() -> Result<()> {
    main()
}
