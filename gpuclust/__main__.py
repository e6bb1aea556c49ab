from gpuclust.cli import main

main()
