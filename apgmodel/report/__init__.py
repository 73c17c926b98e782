"""What a solve shows of itself: explanations, progress, LaTeX and plots."""
