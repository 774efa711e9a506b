"""A thread pool for a library, which may be called from a thread that outlives the main one."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class ThreadPool(ThreadPoolExecutor):
    """Once the main thread has ended, Python's pools refuse work. This one then does it in the caller."""

    def submit(
        self, work: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        try:
            return super().submit(work, *args, **kwargs)
        except RuntimeError as error:
            if "after interpreter shutdown" not in str(error):
                raise
        done = Future[Result]()
        done.set_result(work(*args, **kwargs))
        return done
