# One ensemble on Kubernetes, for dask-kubernetes' operator. Push the image, name it below, and:
#
#     kubectl create configmap ecosweep-spec --from-file=spec.toml
#     kubectl create secret generic ecosweep-s3 --from-env-file=s3.env
#     kubectl apply -f daskjob.yaml
#
# Only the driver is given the S3 credentials. Any pod that can reach the scheduler can run code on
# the workers, so give this a namespace whose network policy keeps others out.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: ecosweep
spec:
  job:
    spec:
      # The operator removes the workers only when this pod ends, which it never would if restarted.
      restartPolicy: Never
      securityContext: &not-root
        runAsNonRoot: true
      containers:
        - name: driver
          image: &image ecosweep:local
          # Each try resumes the last. Status 2 is bad input, which another try cannot mend.
          command:
            - sh
            - -c
            - |
              trap 'kill -TERM $!; wait $!; exit' TERM
              for try in 1 2 3; do
                "$@" &
                wait $!
                status=$?
                case $status in 0|2) break ;; esac
              done
              exit $status
            - sh
          # The operator sets DASK_SCHEDULER_ADDRESS.
          args: [ecosweep, run, /specs/spec.toml, --store, "s3://my-bucket/webs.zarr",
                 --scheduler, $(DASK_SCHEDULER_ADDRESS), --wait-for-workers, "900"]
          envFrom:
            - secretRef:
                name: ecosweep-s3
          volumeMounts:
            - name: spec
              mountPath: /specs
      volumes:
        - name: spec
          configMap:
            name: ecosweep-spec
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: *not-root
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --host, $(POD_IP), --port, "8786", --no-dashboard,
                     --dashboard-address, "127.0.0.1:0"]
              env:
                - name: POD_IP
                  valueFrom:
                    fieldRef:
                      fieldPath: status.podIP
              ports:
                - name: tcp-comm
                  containerPort: 8786
              readinessProbe:
                tcpSocket:
                  port: tcp-comm
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: ecosweep
            dask.org/component: scheduler
          ports:
            - name: tcp-comm
              port: 8786
              targetPort: tcp-comm
      worker:
        replicas: 4
        spec:
          securityContext: *not-root
          containers:
            - name: worker
              image: *image
              args: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME),
                     --nthreads, "4", --no-nanny, --no-dashboard,
                     --dashboard-address, "127.0.0.1:0"]
              resources:
                requests:
                  cpu: "4"
                  memory: 4Gi
