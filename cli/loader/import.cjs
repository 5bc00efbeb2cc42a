// A file of its own, since `import()` does not work in code that was loaded from a code cache.
module.exports = (url) => import(url);
