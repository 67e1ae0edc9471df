//! A template that is prepared once, and rendered for each request in a layer of its own.

use everlisp::{Environment, Expr, Result};

const LIBRARY: &str = r#"
    (import :syntax)
    (defun escape (text) (replace (replace text "&" "&amp;") "<" "&lt;"))
    (defun html (node)
      (match node
        ([tag &rest children] (format "<{0}>{1}</{0}>" tag (join (map html children) "")))
        (text (escape (->string text)))))"#;

const PAGE: &str = r#"
    (html `(main (h1 "Hello, " ,user)
                 ,@(if (symbol-bound? 'unread) `((p ,unread " unread")))))"#;

fn render(site: &Environment, page: &Expr, user: &str, unread: Option<u32>) -> Result<String> {
    let mut request = site.child();
    request.bind("user", user)?;
    if let Some(count) = unread {
        request.bind("unread", count)?;
    }
    request.compute(page)?.to()
}

fn main() -> Result<()> {
    let mut site = Environment::new();
    site.eval(LIBRARY)?;
    site.freeze();
    let form = site.read(PAGE)?.remove(0);
    let parsed = site.parse(&form)?;
    let page = site.rework(&parsed)?;

    let pages = [
        render(&site, &page, "Ada", Some(3))?,
        render(&site, &page, "<Bob>", None)?,
    ];
    println!("{}", pages.join("\n"));
    assert_eq!(
        pages,
        [
            "<main><h1>Hello, Ada</h1><p>3 unread</p></main>",
            "<main><h1>Hello, &lt;Bob></h1></main>"
        ]
    );
    Ok(())
}

#[test]
fn runs() -> everlisp::Result<()> {
    main()
}
